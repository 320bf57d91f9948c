//! What `project.ron` says about time: `timing`, `platform`, `links` and `bounds`.

use bumpless_model::Nanos;
use bumpless_model::literal::TimeLiteral;
use bumpless_model::network::Connection;
use bumpless_model::project::Timing;
use bumpless_model::st::Name;
use bumpless_model::timing::{
    Alarm, Arrivals, Bound, Declared, DeclaredPlatform, DeviceTiming, Entry, Execution, Link,
    MAX_TIME, Scheduling, Traffic,
};

use super::Loader;
use super::node::{Fields, Node};
use crate::codes;

#[rustfmt::skip]
const KEYS: [&str; 12] = [
    "period", "budget", "deadline", "sources", "bounds", "execution", "loops", "priority",
    "max_period", "watchdog", "on_overrun", "on_miss",
];
const MAX_ENTRIES: usize = 10_000;
const MAX_LOOP_PASSES: u32 = 1_000_000;
/// The watchdog's thread is an ordinary one, and cannot keep a closer watch.
const SHORTEST_WATCHDOG: Nanos = 1_000_000;
/// UDP over IPv4 on Ethernet, with preamble and gap, and the padding of the shortest frame.
const ETHERNET_OVERHEAD: u32 = 84;
const ETHERNET_DATA: u32 = 1472;

fn entry<T>(name: Name, value: T) -> Entry<T> {
    Entry { place: name.span.location(), name: name.text, value }
}

impl Loader<'_> {
    /// A time that the analysis can reckon with.
    pub fn time_span(&mut self, node: Node<'_>, least: Nanos) -> Option<Nanos> {
        let time = if least > 0 { self.duration(node) } else { self.time(node) }?;
        if time < least {
            return self.refuse(node, &format!("at least {}", TimeLiteral(least)), "lengthen it");
        }
        Some(time)
            .filter(|time| *time <= MAX_TIME)
            .or_else(|| self.refuse(node, "at most T#13d", "shorten it"))
    }

    fn time_at(&mut self, fields: &Fields<'_>, key: &str, least: Nanos) -> Option<Nanos> {
        self.time_span(fields.get(key)?, least)
    }

    fn few_entries<'n>(&mut self, node: Option<Node<'n>>) -> Vec<(Name, Node<'n>)> {
        let entries = self.entries(node);
        if let Some((name, _)) = entries.get(MAX_ENTRIES) {
            let message = format!("this table has more than {MAX_ENTRIES} entries");
            self.report(codes::BAD_SETTING, &name.span, message, "name types instead of blocks");
            return Vec::new();
        }
        entries
    }

    fn table<T>(
        &mut self,
        node: Option<Node<'_>>,
        read: impl Fn(&mut Self, Node<'_>) -> Option<T>,
    ) -> Vec<Entry<T>> {
        let entries = self.few_entries(node).into_iter();
        entries.filter_map(|(name, own)| Some(entry(name, read(self, own)?))).collect()
    }

    pub fn timing(&mut self, node: Node<'_>) -> (Option<Timing>, Declared) {
        let fields = self.fields(node, &KEYS);
        let handlers = [("on_overrun", Alarm::Overrun), ("on_miss", Alarm::DeadlineMiss)]
            .map(|(key, alarm)| Some(entry(self.name(fields.get(key)?)?, alarm)));
        let declared = Declared {
            place: node.span().location(),
            sources: self.table(fields.get("sources"), Self::arrivals),
            bounds: self.bounds(fields.get("bounds")),
            execution: self.table(fields.get("execution"), Self::execution),
            loops: self.table(fields.get("loops"), |own, node| own.count(node, MAX_LOOP_PASSES)),
            priority: fields.get("priority").and_then(|own| {
                own.read().or_else(|| self.refuse(own, "a whole number", "write it without quotes"))
            }),
            max_period: self.time_at(&fields, "max_period", 1),
            watchdog: self.time_at(&fields, "watchdog", SHORTEST_WATCHDOG),
            handlers: handlers.into_iter().flatten().collect(),
            ..Declared::default()
        };
        (self.cycle(node, &fields, declared.max_period), declared)
    }

    fn cycle(
        &mut self,
        node: Node<'_>,
        fields: &Fields<'_>,
        most: Option<Nanos>,
    ) -> Option<Timing> {
        let period = self.required(node, fields, "period", "\"T#10ms\"");
        let period = period.and_then(|own| self.time_span(own, 1));
        let budget = self.time_at(fields, "budget", 1);
        let deadline = fields.get("deadline").map_or(period, |own| self.time_span(own, 1));
        let (period, deadline) = (period?, deadline?);
        let limit = if fields.get("deadline").is_some() { "deadline" } else { "period" };
        for (key, value, limit, most) in [
            ("budget", budget.unwrap_or(0), limit, deadline),
            ("deadline", deadline, "period", period),
            ("period", period, "max_period", most.unwrap_or(period)),
        ] {
            if value > most {
                let (value, most) = (TimeLiteral(value), TimeLiteral(most));
                self.report(
                    codes::BAD_SETTING,
                    &fields.get(key).unwrap_or(node).span(),
                    format!("the {key} {value} is longer than the {limit} {most}"),
                    "keep budget <= deadline <= period <= max_period",
                );
            }
        }
        Some(Timing { period, budget, deadline })
    }

    fn arrivals(&mut self, node: Node<'_>) -> Option<Arrivals> {
        let fields = self.fields(node, &["release", "period", "gap", "jitter"]);
        let gap = self.time_at(&fields, "gap", 1);
        let arrivals = Arrivals {
            release: self.time_at(&fields, "release", 0),
            period: self.time_at(&fields, "period", 1),
            is_sporadic: gap.is_some(),
            jitter: self.time_at(&fields, "jitter", 0).unwrap_or(0),
        };
        if gap.is_some() && arrivals.period.or(arrivals.release).is_some() {
            let help = "events that may come at any time have no period and no release";
            return self.refuse(node, "either `gap`, or `period` and `release`", help);
        }
        Some(Arrivals { period: arrivals.period.or(gap), ..arrivals })
    }

    pub fn execution(&mut self, node: Node<'_>) -> Option<Execution> {
        let help = "write \"T#20us\", or the best and the worst time as (\"T#5us\", \"T#20us\")";
        if !node.text().starts_with('(') {
            return Some(Execution { best: 0, worst: self.time_span(node, 0)? });
        }
        let Some(&[best, worst]) = node.elements('(').as_deref() else {
            return self.refuse(node, "one time or two", help);
        };
        let [best, worst] = [best, worst].map(|own| self.time_span(own, 0));
        Some(Execution { best: best?, worst: worst? })
            .filter(|own| own.best <= own.worst)
            .or_else(|| self.refuse(node, "the shorter time first", help))
    }

    fn bounds(&mut self, node: Option<Node<'_>>) -> Vec<Bound> {
        let entries = self.few_entries(node);
        let read = |(name, node): (Name, Node<'_>)| {
            let Connection { source, destination, span } = self.connection(name)?;
            Some(entry(Name::new(source, span), (destination, self.time_span(node, 1)?)))
        };
        entries.into_iter().filter_map(read).collect()
    }

    pub fn device_timing(&mut self, fields: &Fields<'_>) -> DeviceTiming {
        let may_rise = fields.get("power").and_then(|node| {
            let may_rise = self.fields(node, &["may_rise"]).get("may_rise")?;
            self.flag(may_rise)
        });
        DeviceTiming {
            platform: fields.get("platform").map(|node| self.platform(node)).unwrap_or_default(),
            forbids_power_rise: may_rise == Some(false),
        }
    }

    pub fn platform(&mut self, node: Node<'_>) -> DeclaredPlatform {
        let keys = ["processors", "scheduling", "latency", "overhead", "wake_up", "pause"];
        let fields = self.fields(node, &keys);
        DeclaredPlatform {
            processors: fields.get("processors").and_then(|own| self.count(own, 4096)),
            scheduling: fields.get("scheduling").and_then(|own| {
                let found: Option<Scheduling> = own.read();
                found.or_else(|| self.refuse(own, "Deadline or Fifo", "write it without quotes"))
            }),
            latency: self.time_at(&fields, "latency", 0),
            overhead: self.time_at(&fields, "overhead", 0),
            wake_up: self.time_at(&fields, "wake_up", 0),
            pause: self.time_at(&fields, "pause", 0),
        }
    }

    /// The devices have been read.
    pub fn traffic(&mut self, root: &Fields<'_>) -> Traffic {
        Traffic {
            links: self.table(root.get("links"), Self::link),
            bounds: self.bounds(root.get("bounds")),
        }
    }

    fn link(&mut self, node: Node<'_>) -> Option<Link> {
        let keys = ["devices", "bit_rate", "frame_overhead", "frame_data", "latency"];
        let fields = self.fields(node, &keys);
        self.required(node, &fields, "devices", "[\"One\", \"Other\"]");
        let devices = self.list(&fields, "devices");
        for name in &devices {
            if !self.project.devices.iter().any(|own| own.name == name.text) {
                let message = format!("the project has no device {name}");
                self.report(codes::BAD_SETTING, &name.span, message, "name one of its `devices`");
            }
        }
        let bit_rate = self.required(node, &fields, "bit_rate", "100000000").and_then(|own| {
            let rate = own.read().filter(|rate| *rate > 0);
            rate.or_else(|| self.refuse(own, "bits in a second", "write it without quotes"))
        });
        let frame_overhead = fields.get("frame_overhead").and_then(|own| {
            own.read::<u16>().or_else(|| self.refuse(own, "0 to 65535", "count it in bytes"))
        });
        let frame_data = fields.get("frame_data").and_then(|own| self.count(own, 65_535));
        Some(Link {
            devices: devices.into_iter().map(|name| name.text).collect(),
            frame_overhead: frame_overhead.map_or(ETHERNET_OVERHEAD, u32::from),
            frame_data: frame_data.unwrap_or(ETHERNET_DATA),
            latency: self.time_at(&fields, "latency", 0).unwrap_or(0),
            bit_rate: bit_rate?,
        })
    }
}
