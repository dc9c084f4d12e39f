package prom

import "github.com/prometheus/client_golang/prometheus"

// metric is one field of the statistics S.
type metric[S any] struct {
	desc  *prometheus.Desc
	kind  prometheus.ValueType
	value func(S) int64
}

func gauge[S any](name, help string, value func(S) int64) metric[S] {
	return metric[S]{prometheus.NewDesc(name, help, nil, nil), prometheus.GaugeValue, value}
}

func counter[S any](name, help string, value func(S) int64) metric[S] {
	return metric[S]{prometheus.NewDesc(name, help, nil, nil), prometheus.CounterValue, value}
}

type metrics[S any] []metric[S]

func (all metrics[S]) describe(out chan<- *prometheus.Desc) {
	for _, m := range all {
		out <- m.desc
	}
}

func (all metrics[S]) collect(out chan<- prometheus.Metric, stats S) {
	for _, m := range all {
		out <- prometheus.MustNewConstMetric(m.desc, m.kind, float64(m.value(stats)))
	}
}
