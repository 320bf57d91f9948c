//! Hands each container its part of a commit, and waits until they have all switched.
//!
//! A change whose behaviour was proved switches only between chains, and at its safe point. It waits
//! for that in slices. Between two of them the containers can be read, and the agent can switch.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use bumpless_model::literal::TimeLiteral;
use bumpless_model::verification::Progress;
use bumpless_model::{Diagnostic, Nanos, Span};
use bumpless_proof::{Condition, Place};

use super::gate::{BRIEF_PATIENCE, Gate, PATIENCE, Patience, Switch, is_met};
use super::prepare::ReadyPart;
use super::proof::Wait;
use crate::station::Station;
use crate::{Clock, Device, codes};

const SLICE: Nanos = 20_000_000;
const PAUSE: Duration = Duration::from_micros(500);

/// Why nothing has changed.
pub(super) enum Missed {
    /// The agent has switched.
    Mode,
    Refused(Diagnostic),
}

pub(super) struct Terms<'a> {
    pub on_probation: bool,
    pub wait: Option<&'a Wait>,
    /// Lets the agent go for a while. Returns whether it has stayed in its mode.
    pub breathe: &'a dyn Fn(Duration) -> bool,
}

type Switches = Vec<Option<Box<Switch>>>;

fn refusal(message: String, help: &str) -> Missed {
    Missed::Refused(Diagnostic::error(codes::NO_SAFE_POINT, &Span::default(), message).help(help))
}

/// Each container's part of a safe point, by address.
fn shares(
    wait: Option<&Wait>,
    stations: &[Arc<Station>],
) -> Result<Vec<Vec<Condition<usize>>>, Missed> {
    let mut shares = vec![Vec::new(); stations.len()];
    let Some((text, whole)) = wait.and_then(|own| own.safe_point.as_ref()) else {
        return Ok(shares);
    };
    for part in whole.conjuncts() {
        let located = stations.iter().zip(&mut shares).find_map(|(station, share)| {
            let link = station.link.lock();
            let address = |place: &Place| {
                let block = link
                    .program
                    .block(link.mode(), &place.block)
                    .filter(|_| place.container == station.name)?;
                let code = link.program.code(block);
                Some(
                    link.program.instance(block).start
                        + (code.variables[code.variable(&place.variable)?].offset + place.offset)
                            as usize,
                )
            };
            part.located(&address).map(|own| share.push(own))
        });
        let message = format!(
            "the safe point `{text}` is about a container that does not switch with the others"
        );
        located
            .ok_or_else(|| refusal(message, "make the change as a swap of the whole project"))?;
    }
    Ok(shares)
}

impl Device {
    pub(super) fn switch_together(
        &self,
        stations: &[Arc<Station>],
        parts: &mut [ReadyPart],
        terms: &Terms<'_>,
    ) -> Result<Switches, Missed> {
        let waits = self.setup.clock.is_real() && parts.iter().any(|part| part.swap.is_some());
        let limits = if parts.iter().any(|part| !part.conditions.is_empty()) {
            BRIEF_PATIENCE
        } else {
            PATIENCE
        };
        let safe_points = shares(terms.wait, stations)?;
        let switches = parts
            .iter_mut()
            .zip(safe_points)
            .map(|(part, own)| Some(Switch::new(part, own, terms.on_probation)));
        let mut switches: Switches = switches.collect();
        let mut offer = |switches: &mut Switches, patience, limits: &[(Nanos, Patience)]| {
            offer(stations, parts, switches, patience, limits)
        };
        match terms.wait {
            Some(wait) if waits => self.oversight.during(|| {
                let (end, check) = (
                    Clock::Real.now().saturating_add(wait.limit),
                    "waiting for the safe point".into(),
                );
                self.oversight.report(Progress { check, ..Progress::default() });
                while !offer(&mut switches, Patience::AllQuiet, &[(SLICE, Patience::Over)]) {
                    if self.oversight.is_cancelled() || self.is_shut_down.load(Ordering::SeqCst) {
                        return Err(refusal(
                            "the wait for the safe point was cancelled".into(),
                            "make the change again",
                        ));
                    } else if Clock::Real.now() >= end {
                        return Err(wait.missed(&format!("within {}", TimeLiteral(wait.limit))));
                    } else if !(terms.breathe)(PAUSE) {
                        return Err(Missed::Mode);
                    }
                }
                Ok(())
            })?,
            // A virtual clock stands still meanwhile, so there it is now or never.
            Some(wait)
                if !stations
                    .iter()
                    .zip(switches.iter().flatten())
                    .all(|(station, own)| is_ready(station, own)) =>
            {
                return Err(wait.missed("at this instant"));
            }
            _ if waits => _ = offer(&mut switches, Patience::AllQuiet, &limits),
            _ => _ = offer(&mut switches, Patience::Nothing, &[]),
        }
        Ok(switches)
    }
}

impl Wait {
    fn missed(&self, when: &str) -> Missed {
        let message = match &self.safe_point {
            Some((text, _)) => format!("the safe point `{text}` did not come {when}"),
            None => format!("the containers were not all between event chains {when}"),
        };
        refusal(message, "try again, or give the project's `verify` a longer `wait`")
    }
}

fn is_ready(station: &Station, switch: &Switch) -> bool {
    let test = |container: &mut bumpless_engine::Container,
                (own, holds): &mut (Vec<Condition<usize>>, bool)| {
        *holds = container.is_quiet() && is_met(own, container.memory());
    };
    station
        .link
        .lock()
        .visit((switch.safe_point.clone(), false), test)
        .is_some_and(|(_, holds)| holds)
}

/// Returns false if the gate was closed with nothing else in the way, so that it is worth another try.
fn offer(
    stations: &[Arc<Station>],
    parts: &mut [ReadyPart],
    switches: &mut Switches,
    patience: Patience,
    limits: &[(Nanos, Patience)],
) -> bool {
    let gate = Gate::new(stations.iter().map(|station| station.bell.clone()).collect(), patience);
    let mut links: Vec<_> = stations.iter().map(|station| station.link.lock()).collect();
    let began = Clock::Real.now();
    for (link, switch) in links.iter_mut().zip(&mut *switches) {
        if let Some(mut own) = switch.take() {
            own.gate = gate.clone();
            link.send(own);
        }
    }
    for (after, patience) in limits {
        if !links.iter_mut().all(|link| link.wait(began + after)) {
            gate.settle_for(*patience);
        }
    }
    for ((link, part), switch) in links.iter_mut().zip(parts).zip(&mut *switches) {
        *switch = link.receive::<Switch>();
        if let Some(switch) = switch.as_ref().filter(|own| own.outcome.is_some()) {
            link.forces = std::mem::take(&mut part.forces.0);
            switch.swap.iter().for_each(|swap| link.program = swap.program().clone());
        }
    }
    !gate.is_closed()
        || switches.iter().any(|own| own.as_ref().is_none_or(|own| own.unmet.is_some()))
}
