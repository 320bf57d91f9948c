//! A device's status in the text format of Prometheus.

use std::fmt::{Display, Write};
use std::sync::atomic::Ordering;

use bumpless_model::Nanos;
use bumpless_model::command::RunState;
use bumpless_model::report::{ContainerStatus, Counters, DriverStatus, Status};
use bumpless_model::timing::Histogram;

use crate::security::Guard;

/// A name, what it tells, and where it comes from.
type Metric<T> = (&'static str, &'static str, fn(&T) -> f64);

const COUNTERS: [Metric<Counters>; 8] = [
    ("events_total", "Events taken from the queue", |own| own.events as f64),
    ("cycles_total", "Releases of cyclic timers", |own| own.cycles as f64),
    ("missed_cycles_total", "Releases that were skipped", |own| own.missed_cycles as f64),
    ("overruns_total", "Spells of work longer than reserved", |own| own.overruns as f64),
    ("deadline_misses_total", "Chains that ended late", |own| own.deadline_misses as f64),
    ("lost_events_total", "Events that did not fit in the queue", |own| own.lost_events as f64),
    ("faults_total", "Faults", |own| own.faults as f64),
    ("notices_total", "Strings cut short, and lenient arithmetic", |own| own.notices as f64),
];

const CONTAINER_GAUGES: [Metric<ContainerStatus>; 4] = [
    ("running", "1 if it runs", |own| (own.state == RunState::Running).into()),
    ("blocks", "Function blocks", |own| own.blocks as f64),
    ("load_ratio", "Its share of one processor in the latest second", |own| own.load),
    ("forced_pins", "Pins that are forced", |own| own.forced.len() as f64),
];

const DEVICE_GAUGES: [Metric<Status>; 4] = [
    ("application_version", "The version that runs", |own| own.version as f64),
    ("uptime_seconds", "The time since the device started", |own| seconds(own.uptime_ns)),
    ("on_probation", "1 while a change is on probation", |own| own.probation_ns.is_some().into()),
    ("store_problems", "What the disk is not keeping", |own| own.store.problems.len() as f64),
];

const DRIVER_METRICS: [Metric<DriverStatus>; 5] = [
    ("healthy", "1 if the connection works", |own| own.healthy.into()),
    ("bad_points", "Points without a good value", |own| own.bad_points as f64),
    ("rounds_total", "Exchanges with the field device", |own| own.rounds as f64),
    ("failed_rounds_total", "Exchanges that failed", |own| own.failed_rounds as f64),
    ("restarts_total", "Restarts of its child process", |own| own.restarts as f64),
];

fn seconds(time: Nanos) -> f64 {
    time as f64 / 1e9
}

#[derive(Default)]
struct Page {
    text: String,
    /// That of the metric being written.
    name: String,
}

impl Page {
    fn begin(&mut self, name: impl Display, kind: &str, help: &str) {
        self.name = format!("bumpless_{name}");
        _ = writeln!(self.text, "# HELP {0} {help}.\n# TYPE {0} {kind}", self.name);
    }

    /// By convention, a counter's name ends in `_total`.
    fn begin_number(&mut self, name: String, help: &str) {
        self.begin(&name, if name.ends_with("_total") { "counter" } else { "gauge" }, help);
    }

    fn sample(&mut self, suffix: &str, labels: &[(&str, &str)], value: f64) {
        let label = |(name, text): &(&str, &str)| {
            format!(
                "{name}=\"{}\"",
                text.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n")
            )
        };
        let labels = labels.iter().map(label).collect::<Vec<_>>().join(",");
        let labels = if labels.is_empty() { labels } else { format!("{{{labels}}}") };
        _ = writeln!(self.text, "{}{suffix}{labels} {value}", self.name);
    }

    fn single(&mut self, name: &str, help: &str, value: f64) {
        self.begin_number(name.to_owned(), help);
        self.sample("", &[], value);
    }

    /// Each metric for each of the things, which the label `kind` tells apart.
    fn table<T>(&mut self, kind: &str, metrics: &[Metric<T>], things: &[(&str, &T)]) {
        for (name, help, value) in metrics {
            self.begin_number(format!("{kind}_{name}"), help);
            things.iter().for_each(|(label, own)| self.sample("", &[(kind, label)], value(own)));
        }
    }

    fn histogram(&mut self, container: &str, times: &Histogram) {
        let (own, mut below) = (("container", container), 0);
        for (limit, count) in Histogram::LIMITS.iter().zip(&times.counts) {
            below += count;
            self.sample("_bucket", &[own, ("le", &seconds(*limit).to_string())], below as f64);
        }
        self.sample("_bucket", &[own, ("le", "+Inf")], times.count() as f64);
        self.sample("_sum", &[own], seconds(times.sum_ns));
        self.sample("_count", &[own], times.count() as f64);
    }

    fn containers(&mut self, all: &[ContainerStatus]) {
        let containers: Vec<_> = all.iter().map(|own| (own.name.as_str(), own)).collect();
        let counters: Vec<_> = all.iter().map(|own| (own.name.as_str(), &own.counters)).collect();
        self.table("container", &CONTAINER_GAUGES, &containers);
        self.table("container", &COUNTERS, &counters);
        self.begin("container_info", "gauge", "The scheduling policies asked for and granted");
        for own in all {
            let policies = [("requested", &*own.requested_policy), ("actual", &own.actual_policy)];
            self.sample("", &[("container", &own.name), policies[0], policies[1]], 1.0);
        }
        self.begin(
            "container_latency_seconds",
            "histogram",
            "From a timer's due time until it ran",
        );
        all.iter().for_each(|own| self.histogram(&own.name, &own.latency));
        self.begin("container_execution_seconds", "histogram", "From a wake-up until it rested");
        all.iter().for_each(|own| self.histogram(&own.name, &own.execution));
    }
}

pub fn render(guard: &Guard) -> String {
    let (status, mut page) = (guard.device.status(), Page::default());
    page.begin("info", "gauge", "The device's name and the release of Bumpless");
    page.sample("", &[("device", &status.device), ("release", env!("CARGO_PKG_VERSION"))], 1.0);
    DEVICE_GAUGES.iter().for_each(|(name, help, value)| page.single(name, help, value(&status)));
    page.containers(&status.containers);
    let drivers: Vec<_> = status.io.iter().map(|own| (own.name.as_str(), own)).collect();
    page.table("io", &DRIVER_METRICS, &drivers);
    if let Some(agent) = &status.agent {
        page.begin("mode", "gauge", "1 for the mode that is active");
        for mode in &agent.modes {
            page.sample("", &[("mode", mode)], (*mode == agent.mode).into());
        }
        page.single("mode_switches_total", "Switches of mode", agent.switches as f64);
    }
    let [refused, failed] =
        [&guard.refused, &guard.failed_logins].map(|own| own.load(Ordering::Relaxed));
    page.single("refusals_total", "Connections, logins and requests turned away", refused as f64);
    page.single("failed_logins_total", "Logins that failed", failed as f64);
    page.text
}
