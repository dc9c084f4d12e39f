// sandbox LIST PROGRAM [ARGUMENT...] runs a program that is killed for any system call not in the list.
#include <errno.h>
#include <seccomp.h>
#include <stdio.h>
#include <unistd.h>

int main(int argc, char **argv) {
	FILE *list = argc > 2 ? fopen(argv[1], "re") : NULL;
	scmp_filter_ctx filter = seccomp_init(SCMP_ACT_KILL_PROCESS);
	if (!list || !filter) {
		fputs("usage: sandbox LIST PROGRAM [ARGUMENT...]\n", stderr);
		return 2;
	}
	char name[64];
	while (fscanf(list, "%63s", name) == 1) {
		int call = seccomp_syscall_resolve_name(name);
		if (name[0] == '#') {
			(void)!fscanf(list, "%*[^\n]");
		} else if (call >= 0 && seccomp_rule_add(filter, SCMP_ACT_ALLOW, call, 0) != 0) { // others are not this architecture's
			fprintf(stderr, "sandbox: cannot allow %s\n", name);
			return 2;
		}
	}
	// As in Docker, so that the C library falls back on clone.
	if (seccomp_rule_add(filter, SCMP_ACT_ERRNO(ENOSYS), SCMP_SYS(clone3), 0) != 0 || seccomp_load(filter) != 0) {
		fputs("sandbox: cannot install the filter\n", stderr);
		return 2;
	}
	execv(argv[2], argv + 2);
	perror(argv[2]);
	return 2;
}
