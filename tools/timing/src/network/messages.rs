//! What passes between containers: when each message is sent and arrives, and bounds across them.

use bumpless_actions::{Action, Chain, Channel, System, codes};
use bumpless_model::Nanos;
use bumpless_model::literal::TimeLiteral;
use bumpless_model::timing::{Arrivals, Bound, Entry, Link};

use super::device::Device;
use super::problem::{Excess, Problem, shown};
use super::report::{EndToEnd, LinkReport, MessageReport};
use super::subscribers::{Derived, Sender, channels, reaches};
use super::{NEVER, Recurring, settle, sum};
use crate::Work;

const MAX_WORK: usize = 1_000_000;

/// The messages of one publisher for one source.
#[derive(Clone, Debug)]
struct Stream {
    sender: Sender,
    action: String,
    channel: Channel,
    bytes: u64,
    /// For one event of the source.
    count: i64,
    source: Arrivals,
    /// After that event.
    earliest: Nanos,
    latest: Nanos,
    deadline: Nanos,
}

fn transmission(link: &Link, bytes: u64) -> Nanos {
    let frames = bytes.div_ceil(link.frame_data.into());
    let bits = 8 * u128::from(bytes + frames * u64::from(link.frame_overhead));
    Nanos::try_from((bits * 1_000_000_000).div_ceil(link.bit_rate.into())).unwrap_or(NEVER)
}

impl Stream {
    fn jitter(&self) -> Nanos {
        sum([self.source.jitter, self.latest, -self.earliest])
    }

    fn period(&self) -> Nanos {
        self.source.period.unwrap_or(1)
    }
}

/// The messages of a system whose devices have been analysed.
pub(super) struct Traffic<'a> {
    system: &'a System,
    devices: &'a [Device<'a>],
    streams: Vec<Stream>,
    /// By link: the longest time from handing over a message until it has arrived.
    delays: Vec<Nanos>,
    work: Work,
}

impl<'a> Traffic<'a> {
    pub fn new(system: &'a System, devices: &'a [Device<'a>]) -> Self {
        let mut traffic =
            Self { system, devices, streams: Vec::new(), delays: Vec::new(), work: Work(MAX_WORK) };
        for (sender, chain, ends) in analysed(devices) {
            let sending = chain
                .actions
                .iter()
                .enumerate()
                .filter_map(|(at, own)| Some((at, own, own.sends.as_ref()?)));
            for (index, action, message) in sending {
                let new = Stream {
                    sender: sender.clone(),
                    action: action.name.clone(),
                    channel: message.channel.clone(),
                    bytes: message.bytes,
                    count: chain.most(|own, _| (own == index).into()),
                    source: chain.arrivals,
                    earliest: chain.earliest()[index].0,
                    latest: ends[index],
                    deadline: NEVER,
                };
                traffic.add(new);
            }
        }
        traffic.delays =
            (0..system.traffic.links.len()).map(|link| traffic.busy_period(link)).collect();
        traffic
    }

    fn add(&mut self, new: Stream) {
        let is_same = |own: &&mut Stream| {
            (&own.sender, &own.action, &own.channel) == (&new.sender, &new.action, &new.channel)
        };
        let Some(own) = self.streams.iter_mut().find(is_same) else {
            return self.streams.push(new);
        };
        (own.bytes, own.count) = (own.bytes.max(new.bytes), own.count.max(new.count));
        (own.earliest, own.latest) = (own.earliest.min(new.earliest), own.latest.max(new.latest));
        own.source.period = own.source.period.min(new.source.period);
        own.source.jitter = own.source.jitter.max(new.source.jitter);
    }

    fn joins(&self, link: usize, device: usize) -> bool {
        self.system.traffic.links[link].value.devices.contains(&self.system.devices[device].name)
    }

    /// All that a device publishes beyond itself goes onto each of its links.
    fn carried(&self, link: usize) -> impl Iterator<Item = Recurring> {
        let streams = self
            .streams
            .iter()
            .filter(move |own| !own.channel.is_local && self.joins(link, own.sender.device));
        streams.map(move |own| Recurring {
            work: transmission(&self.system.traffic.links[link].value, own.bytes)
                .saturating_mul(own.count),
            period: own.period(),
            jitter: own.jitter(),
        })
    }

    /// Frames are not preempted, and in whatever order they go, none outlasts the link's busy period.
    fn busy_period(&self, link: usize) -> Nanos {
        let carried: Vec<_> = self.carried(link).collect();
        let busy = settle(1, &mut Work(MAX_WORK), |time, work| {
            work.spend(carried.len())
                .map_or(NEVER, |()| sum(carried.iter().map(|own| own.within(time))))
        });
        busy.saturating_add(self.system.traffic.links[link].value.latency)
    }

    /// `None` if no link is declared between the devices.
    fn delay(&self, stream: &Stream, to: usize) -> Option<Nanos> {
        let from = stream.sender.device;
        if from == to {
            // A datagram passes a thread that has to wake up.
            return Some(if stream.channel.is_local {
                0
            } else {
                self.devices[to].platform.latency
            });
        }
        let links =
            (0..self.delays.len()).filter(|link| self.joins(*link, from) && self.joins(*link, to));
        links.map(|link| self.delays[link]).max()
    }

    /// Each derived subscriber's jitter, as its publisher's timing gives it now.
    pub fn jitters(&self, derived: &[Derived]) -> Result<Vec<Nanos>, Problem> {
        let jitter = |Derived { at: [to, container, mode, chain], sender }: &Derived| {
            let chain =
                &self.system.devices[*to].containers[*container].modes[*mode].chains[*chain];
            let feeds = |own: &&Stream| {
                own.sender == *sender && reaches(&own.channel, sender.device, channels(chain), *to)
            };
            let (mut earliest, mut latest) = (NEVER, 0);
            for stream in self.streams.iter().filter(feeds) {
                let delay = self.delay(stream, *to).ok_or_else(|| self.no_link(stream, *to))?;
                earliest = earliest.min(stream.earliest);
                latest = latest.max(sum([stream.source.jitter, stream.latest, delay]));
            }
            Ok((latest - earliest).clamp(0, chain.arrivals.period.unwrap_or(0)))
        };
        derived.iter().map(jitter).collect()
    }

    fn no_link(&self, stream: &Stream, to: usize) -> Problem {
        let [from, to] =
            [stream.sender.device, to].map(|own| self.system.devices[own].name.clone());
        let message =
            format!("{} sends from {from} to {to}, and no link joins them", stream.action);
        let help = format!(
            "declare `links: {{\"Lan\": (devices: [{from:?}, {to:?}], bit_rate: 100000000)}}`"
        );
        Problem { devices: vec![from, to], ..Problem::new(codes::UNPROVEN, None, message, &help) }
    }

    fn is_named(&self, sender: &Sender, own: &str, wanted: &str) -> bool {
        let short = format!("{}.{own}", sender.container);
        let device = &self.system.devices[sender.device].name;
        wanted.eq_ignore_ascii_case(&format!("{device}.{short}"))
            || self.system.devices.len() == 1 && wanted.eq_ignore_ascii_case(&short)
    }

    /// The slowest way from a chain's source to the bound's end. `spent` is the time before it, and
    /// `path` the streams that led here.
    fn slowest(
        &mut self,
        (sender, chain, ends): (&Sender, &Chain, &[Nanos]),
        bound: &Bound,
        spent: Nanos,
        path: &mut Vec<usize>,
    ) -> Result<Option<(Nanos, Vec<String>)>, Problem> {
        let (target, time) = &bound.value;
        let trace = |action: usize| -> Vec<_> {
            chain.trace_to(action).iter().map(|own| format!("{}.{own}", sender.container)).collect()
        };
        let is_target = |own: &usize| self.is_named(sender, &chain.actions[*own].name, target);
        let mut slowest =
            (1..chain.actions.len()).filter(is_target).map(|own| (ends[own], trace(own))).max();
        for index in 0..self.streams.len() {
            let stream = self.streams[index].clone();
            let sends = |own: &Action| own.name == stream.action;
            let action = (stream.sender == *sender).then(|| chain.actions.iter().position(sends));
            let Some(action) = action.flatten().filter(|_| !path.contains(&index)) else {
                continue;
            };
            path.push(index);
            for (next, chain, theirs) in analysed(self.devices) {
                if self.work.spend(1 + chain.actions.len()).is_none() {
                    return Ok(Some((NEVER, trace(action))));
                }
                if !reaches(&stream.channel, sender.device, channels(chain), next.device) {
                    continue;
                }
                let delay = self.delay(&stream, next.device);
                let arrival = sum([ends[action], delay.unwrap_or(0)]);
                let found =
                    self.slowest((&next, chain, theirs), bound, sum([spent, arrival]), path)?;
                let Some((rest, onward)) = found else { continue };
                delay.ok_or_else(|| self.no_link(&stream, next.device))?;
                let deadline = &mut self.streams[index].deadline;
                *deadline = (*deadline).min(time.saturating_sub(sum([spent, rest])));
                slowest =
                    slowest.max(Some((sum([arrival, rest]), [trace(action), onward].concat())));
            }
            path.pop();
        }
        Ok(slowest)
    }

    pub fn end_to_end(&mut self, bound: &Bound) -> Result<EndToEnd, Problem> {
        let (mut slowest, (to, bound_ns)) = (None, bound.value.clone());
        for (sender, chain, ends) in analysed(self.devices) {
            if chain.outputs.iter().any(|own| self.is_named(&sender, own, &bound.name)) {
                slowest =
                    slowest.max(self.slowest((&sender, chain, ends), bound, 0, &mut Vec::new())?);
            }
        }
        let (worst, trace) = slowest.ok_or_else(|| {
            let message =
                format!("no analysed chains and messages lead from {} to {to}", bound.name);
            let help = "write Device.Container.Block.EVENT, from a source to an event input";
            Problem::new(codes::UNKNOWN_NAME, bound.place.as_ref(), message, help)
        })?;
        let worst_ns = (worst < NEVER).then_some(worst);
        Ok(EndToEnd { from: bound.name.clone(), to, bound_ns, worst_ns, trace })
    }

    pub fn links(&self) -> Vec<LinkReport> {
        let report = |(link, own): (usize, &Entry<Link>)| LinkReport {
            name: own.name.clone(),
            utilisation: self.carried(link).map(Recurring::share).sum::<f64>().abs(),
            delay_ns: Some(self.delays[link]).filter(|own| *own < NEVER),
        };
        self.system.traffic.links.iter().enumerate().map(report).collect()
    }

    pub fn messages(&self) -> Vec<MessageReport> {
        let report = |own: &Stream| {
            let links = (0..self.delays.len())
                .filter(|link| !own.channel.is_local && self.joins(*link, own.sender.device));
            let link = links.max_by_key(|link| self.delays[*link]);
            let device = &self.system.devices[own.sender.device].name;
            let known = |time: Nanos| (time < NEVER / 2).then_some(time);
            MessageReport {
                name: format!("{device}.{}.{}", own.sender.container, own.action),
                source: own.sender.source.clone(),
                link: link.map(|link| self.system.traffic.links[link].name.clone()),
                bytes: own.bytes,
                transmission_ns: link
                    .map(|link| transmission(&self.system.traffic.links[link].value, own.bytes)),
                release_ns: sum([own.source.release.unwrap_or(0), own.earliest]),
                jitter_ns: known(own.jitter()),
                period_ns: own.period(),
                // It must not meet the next one.
                deadline_ns: own.deadline.min(sum([
                    own.period(),
                    own.earliest,
                    -own.source.jitter,
                ])),
                arrival_ns: known(sum([own.latest, link.map_or(0, |link| self.delays[link])])),
            }
        };
        self.streams.iter().map(report).collect()
    }
}

fn analysed<'a>(
    devices: &'a [Device<'a>],
) -> impl Iterator<Item = (Sender, &'a Chain, &'a [Nanos])> {
    devices.iter().enumerate().flat_map(|(device, own)| {
        own.containers.iter().flat_map(move |own| {
            let chains = own.container.modes.iter().flat_map(|mode| &mode.chains);
            chains.zip(own.ends.iter().flatten()).map(move |(chain, ends)| {
                let container = own.container.load.name.clone();
                (Sender { device, container, source: chain.name() }, chain, &ends[..])
            })
        })
    })
}

/// What the reports show to be wrong.
pub(super) fn problems(
    system: &System,
    links: &[LinkReport],
    messages: &[MessageReport],
) -> Vec<Problem> {
    let problem = |(link, report): (&Entry<Link>, &LinkReport)| {
        let mut carried = messages.iter().filter(|own| own.link.as_ref() == Some(&link.name));
        let (code, message) = if report.utilisation > 1.0 {
            let load = 100.0 * report.utilisation;
            (codes::INFEASIBLE, format!("the messages take {load:.0} % of the link {}", link.name))
        } else {
            let late =
                carried.find(|own| own.arrival_ns.is_none_or(|time| time > own.deadline_ns))?;
            let (name, deadline) = (&late.name, TimeLiteral(late.deadline_ns));
            (
                codes::UNPROVEN,
                format!(
                    "on the link {}, {name} may arrive after its deadline {deadline}",
                    link.name
                ),
            )
        };
        let problem = Problem::new(code, link.place.as_ref(), message, "send less, or less often");
        Some(Problem { devices: link.value.devices.clone(), ..problem })
    };
    system.traffic.links.iter().zip(links).filter_map(problem).collect()
}

pub(super) fn exceeded(bound: &Bound, found: &EndToEnd) -> Option<Problem> {
    let excess = found.worst_ns.map(|worst| worst - found.bound_ns);
    excess.is_none_or(|excess| excess > 0).then_some(())?;
    let outcome = excess.map_or("no bound was found".into(), |own| {
        format!("it may end {} after it", TimeLiteral(own))
    });
    let message = format!(
        "the trace {} has the interval [T#0s, {}], and {outcome}",
        shown(&found.trace),
        TimeLiteral(found.bound_ns)
    );
    let help = "shorten the deadlines of the containers on the way, or lengthen the bound";
    let excess = excess.map(|excess_ns| Excess {
        trace: found.trace.clone(),
        interval_ns: [0, found.bound_ns],
        excess_ns,
    });
    Some(Problem {
        excess: excess.map(Box::new),
        ..Problem::new(codes::UNPROVEN, bound.place.as_ref(), message, help)
    })
}
