#!/usr/bin/env bash
# Records the allocations of real programs, for "go run ./bench -trace".
#
# usage: record.sh DIR [NAME...]
#
# It writes DIR/NAME.log.gz for each NAME, or for all the large ones: sqlite,
# jq, perl, gawk, lua, python and gold. Each holds over 50 MiB at its peak.
# The name "small" records the trace that the benchmark embeds.
#
# On Debian: apt-get install valgrind sqlite3 jq perl gawk lua5.4 python3 binutils
set -euo pipefail

# orders N prints N made-up orders as CSV: id, customer, city, cents, note.
orders() {
	gawk -v n="$1" 'BEGIN {
		srand(1)
		for (i = 0; i < 20000; i++)
			for (k = 3 + int(rand() * 8); k > 0; k--)
				word[i] = word[i] sprintf("%c", 97 + int(rand() * 26))
		for (i = 1; i <= n; i++) {
			note = word[int(rand() ^ 3 * 20000)]
			for (k = int(rand() ^ 2 * 24); k > 0; k--)
				note = note " " word[int(rand() ^ 3 * 20000)]
			printf "%d,c%d,%s,%d,%s\n", i, rand() * n / 4, word[int(rand() * 300)], rand() * 50000, note
		}
	}'
}

orders_json() {
	orders "$1" | gawk -F, '{
		gsub(/ /, "\",\"", $5)
		printf "{\"id\":%d,\"customer\":\"%s\",\"city\":\"%s\",\"cents\":%d,\"tags\":[\"%s\"]}\n", $1, $2, $3, $4, $5
	}'
}

# traced COMMAND... runs a command and prints its calls, and nothing else.
traced() {
	valgrind --quiet --trace-malloc=yes --undef-value-errors=no --leak-check=no \
		--keep-stacktraces=none --log-fd=3 "$@" 3>&1 >/dev/null
}

# Imports orders into a database in memory, indexes them and reports on them.
task_sqlite() {
	orders "${1:-350000}" >orders.csv
	traced sqlite3 :memory: \
		'CREATE TABLE orders(id INTEGER PRIMARY KEY, customer TEXT, city TEXT, cents INTEGER, note TEXT)' \
		'.import --csv orders.csv orders' \
		'CREATE INDEX by_customer ON orders(customer, cents)' \
		'SELECT city, count(*), sum(cents), group_concat(customer) FROM orders GROUP BY city' \
		'DELETE FROM orders WHERE cents < 10000' \
		'UPDATE orders SET note = upper(note) || city WHERE id % 3 = 0' \
		'SELECT customer, sum(cents) AS total FROM orders GROUP BY customer ORDER BY total DESC'
}

# Groups JSON orders by customer.
task_jq() {
	orders_json "${1:-80000}" >orders.json
	traced jq -s 'group_by(.customer) | map({
		customer: .[0].customer, total: (map(.cents) | add), tags: (map(.tags) | add | unique)
	}) | sort_by(-.total)' orders.json
}

# Builds an inverted index of the notes.
task_perl() {
	orders "${1:-100000}" >orders.csv
	traced perl -e '
		while (<>) {
			chomp;
			my ($id, $customer, $city, $cents, $note) = split /,/;
			$order{$id} = {customer => $customer, city => $city, cents => $cents, note => $note};
			push @{$index{$_}}, $id for split / /, $note;
		}
		print "$_: ", join(",", map { $order{$_}{city} } @{$index{$_}}), "\n" for sort keys %index;
	' orders.csv
}

# Counts pairs of words.
task_gawk() {
	orders "${1:-50000}" >orders.csv
	traced gawk -F, '{
		n = split($5, w, " ")
		for (i = 1; i < n; i++) pairs[w[i] " " w[i + 1]]++
		notes[$2] = notes[$2] " " $5
	} END {
		n = asorti(pairs, sorted)
		for (i = 1; i <= n; i++) print sorted[i], pairs[sorted[i]]
	}' orders.csv
}

# Parses orders into tables, sorts them and formats a report.
task_lua() {
	orders "${1:-130000}" >orders.csv
	traced lua5.4 -e '
		local orders = {}
		for line in io.lines("orders.csv") do
			local id, customer, city, cents, note = line:match("(%d+),(%w+),(%w+),(%d+),(.*)")
			local words = {}
			for w in note:gmatch("%S+") do words[#words + 1] = w end
			orders[#orders + 1] = {id = tonumber(id), customer = customer, city = city, cents = tonumber(cents), words = words}
		end
		table.sort(orders, function(a, b) return a.cents < b.cents end)
		for _, o in ipairs(orders) do print(("%d %s %s"):format(o.id, o.city, table.concat(o.words, "+"))) end
	'
}

# Loads JSON orders, groups them by city and writes them out again.
task_python() {
	orders_json "${1:-50000}" >orders.json
	PYTHONMALLOC=malloc traced /usr/bin/python3 -c '
import collections, json
cities = collections.defaultdict(list)
for line in open("orders.json"):
    order = json.loads(line)
    cities[order["city"]].append(order)
for city, orders in sorted(cities.items()):
    tags = collections.Counter(t for o in orders for t in o["tags"])
    print(json.dumps({"city": city, "top": tags.most_common(20), "orders": orders}))
'
}

# Links many small functions, with a linker that is written in C++.
task_gold() {
	local symbols=${1:-300000}
	gawk -v n="$symbols" 'BEGIN {
		for (i = 0; i < n; i++)
			printf ".section .text.f%d,\"ax\"\n.globl f%d\nf%d: .long f%d - .\n", i, i, i, (i * 7919 + 1) % n >("part" i % 100 ".s")
	}'
	for part in part*.s; do as -o "${part%.s}.o" "$part"; done
	traced ld.gold --gc-sections --icf=all -e f0 -o program part*.o
}

task_small() { task_jq 2500; }

if [ $# -eq 0 ]; then
	echo "usage: $0 DIR [NAME...]" >&2
	exit 2
fi
mkdir -p "$1"
out=$(cd "$1" && pwd)
shift
[ $# -gt 0 ] || set -- sqlite jq perl gawk lua python gold

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
for name; do
	if ! declare -F "task_$name" >/dev/null; then
		echo "$0: no trace named $name; there are sqlite, jq, perl, gawk, lua, python, gold and small" >&2
		exit 2
	fi
	echo "recording $out/$name.log.gz" >&2
	"task_$name" | gzip -n >trace.gz
	mv trace.gz "$out/$name.log.gz"
done
