//! Gives subscribers the arrivals that follow from their publishers.

use std::sync::Arc;

use bumpless_actions::{Action, Chain, Channel, Origin, System, codes};
use bumpless_model::Nanos;
use bumpless_model::timing::Arrivals;

use super::problem::Problem;

/// A chain of a system, in whichever modes it exists.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Sender {
    pub device: usize,
    pub container: String,
    pub source: String,
}

fn chains(system: &System) -> impl Iterator<Item = (Sender, &Chain)> {
    system.devices.iter().enumerate().flat_map(|(device, own)| {
        own.containers.iter().flat_map(move |container| {
            container.chains().map(move |chain| {
                (Sender { device, container: container.name.clone(), source: chain.name() }, chain)
            })
        })
    })
}

pub(super) fn channels(chain: &Chain) -> &[Channel] {
    if let Origin::Service(own) = &chain.origin { own } else { &[] }
}

pub(super) fn reaches(sent: &Channel, from: usize, wanted: &[Channel], to: usize) -> bool {
    wanted.contains(sent) && (!sent.is_local || from == to)
}

/// The one chain that feeds these channels of a device, if it sends at most one message for each of
/// its own events.
fn sole_sender(system: &System, wanted: &[Channel], to: usize) -> Option<Sender> {
    let mut unknown = system.devices.iter().enumerate().flat_map(|(from, own)| {
        own.containers.iter().flat_map(|own| &own.unknown_messages).map(move |sent| (sent, from))
    });
    (!unknown.any(|(sent, from)| reaches(sent, from, wanted, to))).then_some(())?;
    let mut found = None;
    for (sender, chain) in chains(system) {
        let feeds = |own: &Action| {
            own.sends.as_ref().is_some_and(|own| reaches(&own.channel, sender.device, wanted, to))
        };
        match chain.most(|_, own| feeds(own).into()) {
            0 => {}
            1 if found.as_ref().is_none_or(|own| *own == sender) => found = Some(sender),
            _ => return None,
        }
    }
    found
}

/// A subscriber whose arrivals follow from its publisher's.
pub(super) struct Derived {
    /// The device, container, mode and chain.
    pub at: [usize; 4],
    pub sender: Sender,
}

fn chain_at(system: &mut System, [device, container, mode, chain]: [usize; 4]) -> &mut Chain {
    &mut Arc::make_mut(&mut system.devices[device].containers[container]).modes[mode].chains[chain]
}

fn undeclared(system: &System) -> Vec<([usize; 4], &Chain)> {
    let mut found = Vec::new();
    for (device, own) in system.devices.iter().enumerate() {
        for (container, own) in own.containers.iter().enumerate() {
            for (mode, own) in own.modes.iter().enumerate() {
                let open =
                    own.chains.iter().enumerate().filter(|(_, own)| own.arrivals.period.is_none());
                found.extend(open.map(|(chain, own)| ([device, container, mode, chain], own)));
            }
        }
    }
    found
}

/// Makes one source of subscribers that get their messages on different branches of one chain.
fn fuse_disjoint(system: &mut System) {
    loop {
        let open = undeclared(system);
        let pair = open.iter().enumerate().find_map(|(index, (at, one))| {
            let mut neighbours =
                open[index + 1..].iter().filter(|(other, _)| other[..3] == at[..3]);
            let sender = sole_sender(system, channels(one), at[0])
                .filter(|_| neighbours.clone().count() > 0)?;
            let is_disjoint = |other: &Chain| {
                channels(other).iter().all(|own| !channels(one).contains(own))
                    && sole_sender(system, channels(other), at[0]).is_some()
                    && sole_sender(system, &[channels(one), channels(other)].concat(), at[0])
                        .as_ref()
                        == Some(&sender)
            };
            Some((*at, neighbours.find(|(_, other)| is_disjoint(other))?.0[3]))
        });
        let Some((at @ [device, container, mode, _], other)) = pair else { return };
        let load = Arc::make_mut(&mut system.devices[device].containers[container]);
        let other = load.modes[mode].chains.remove(other);
        chain_at(system, at).fuse(other);
    }
}

/// Gives each subscriber without declared arrivals the period of its publisher.
pub(super) fn derive_periods(system: &mut System) -> Result<Vec<Derived>, Vec<Problem>> {
    fuse_disjoint(system);
    let mut derived = Vec::new();
    loop {
        let known = undeclared(system).into_iter().find_map(|(at, chain)| {
            let sender = sole_sender(system, channels(chain), at[0])?;
            let periods = chains(system).filter(|(own, _)| *own == sender);
            let period = periods.map(|(_, own)| own.arrivals.period).min()??;
            Some((Derived { at, sender }, period))
        });
        let Some((own, period)) = known else { break };
        chain_at(system, own.at).arrivals =
            Arrivals { period: Some(period), is_sporadic: true, ..Arrivals::default() };
        derived.push(own);
    }
    let problem = |(at, chain): ([usize; 4], &Chain)| {
        let (device, name) = (&system.devices[at[0]], &chain.outputs[0]);
        let message = format!(
            "in {}, nothing tells how often {name} fires: it has no single publisher in an analysed container",
            device.containers[at[1]].name
        );
        let help =
            format!("add `sources: {{{name:?}: (gap: \"T#10ms\")}}` to the container's `timing`");
        let problem = Problem::new(codes::NO_ARRIVALS, chain.place.as_ref(), message, &help);
        Problem { devices: vec![device.name.clone()], ..problem }
    };
    let problems: Vec<_> = undeclared(system).into_iter().map(problem).collect();
    if problems.is_empty() { Ok(derived) } else { Err(problems) }
}

/// Returns whether any jitter has grown.
pub(super) fn widen(system: &mut System, derived: &[Derived], jitters: &[Nanos]) -> bool {
    derived.iter().zip(jitters).fold(false, |has_grown, (own, jitter)| {
        let known = &mut chain_at(system, own.at).arrivals.jitter;
        has_grown | (std::mem::replace(known, (*known).max(*jitter)) < *jitter)
    })
}
