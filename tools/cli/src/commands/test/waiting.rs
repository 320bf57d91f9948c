//! The steps that watch the application, and the passing of time.
//!
//! The application is looked at whenever an instant has settled, never in the middle of a chain.

use std::collections::HashMap;

use bumpless_model::Nanos;
use bumpless_model::literal::TimeLiteral;
use bumpless_model::report::{AgentStatus, Management};
use bumpless_model::st::Expression;
use bumpless_simulator::{MAX_WORK_AT_ONCE, Surroundings};

use super::probe::{Probe, Truth};
use super::runner::{Finding, Halt, Runner};
use super::script::{Claim, Step, StepKind};

/// The most work in one test, as [`bumpless_simulator::Simulation::work`] counts it.
const MAX_WORK: u64 = 2_000_000_000;

#[derive(Default)]
pub struct Faults {
    /// By device and container.
    counts: HashMap<(usize, String), u64>,
    /// The texts of the `expect fault` lines that follow the present step, in lower case, and
    /// whether a fault has had each.
    expected: HashMap<String, bool>,
}

impl Faults {
    pub fn expect(&mut self, following: &[&Step]) {
        let texts = following.iter().map_while(|step| match &step.kind {
            StepKind::ExpectFault(text) => Some((text.to_lowercase(), false)),
            _ => None,
        });
        self.expected = texts.collect();
    }

    /// Returns whether it was expected.
    fn note(&mut self, description: &str) -> bool {
        let description = description.to_lowercase();
        let mut is_expected = false;
        for (_, has_come) in
            self.expected.iter_mut().filter(|(text, _)| description.contains(*text))
        {
            (*has_come, is_expected) = (true, true);
        }
        is_expected
    }
}

/// A claim, ready to be judged again and again.
enum Watch<'a> {
    Condition(&'a Expression, Box<Probe>),
    Mode { device: usize, mode: String },
}

/// The mode, and why it may not be another.
fn shown(
    AgentStatus { mode, wanted, manual, short_of_reserves, .. }: AgentStatus,
) -> Vec<(String, String)> {
    let mode = if manual { format!("{mode} (selected)") } else { mode };
    let short = (!short_of_reserves.is_empty()).then(|| short_of_reserves.join(", "));
    let all =
        [("mode", Some(mode)), ("waiting to switch to", wanted), ("short of reserves", short)];
    all.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))).collect()
}

impl Runner<'_> {
    fn inconclusive(&self, message: String) -> Halt {
        Finding { is_conclusive: false, ..self.finding(message) }.into()
    }

    /// Runs until nothing is queued, and fails on what went wrong meanwhile.
    pub fn settle(&mut self) -> Result<(), Halt> {
        if self.is_rehearsal {
            return Ok(());
        }
        let rest = self.simulation.settle(&self.devices, &self.system);
        self.look_for_faults()?;
        if self.system.failed_conditions() > 0 {
            return Err(self.finding("a TEST_CONDITION block found its input false").into());
        }
        self.rest = rest.ok_or_else(|| {
            self.inconclusive(format!(
                "events were still queued after {MAX_WORK_AT_ONCE} events and loop passes"
            ))
        })?;
        if self.simulation.work() + self.own_work > MAX_WORK {
            return Err(self.inconclusive(format!(
                "the test takes more than {MAX_WORK} events and loop passes; shorten its waits"
            )));
        }
        Ok(())
    }

    fn look_for_faults(&mut self) -> Result<(), Halt> {
        for (index, device) in self.devices.iter().enumerate() {
            for container in device.status().containers {
                let count = container.counters.faults;
                let before = self.faults.counts.insert((index, container.name), count);
                let description = container.last_fault.unwrap_or_default();
                if count > before.unwrap_or(0) && !self.faults.note(&description) {
                    return Err(self.finding(format!("unexpected fault: {description}")).into());
                }
            }
        }
        Ok(())
    }

    /// Lets up to `time` pass, and returns whether `is_done` said so at some instant.
    fn pass(
        &mut self,
        time: Nanos,
        mut is_done: impl FnMut(&mut Self) -> Result<bool, Halt>,
    ) -> Result<bool, Halt> {
        // The clock's last value stands for never.
        let end = self.simulation.elapsed().checked_add(time).filter(|end| *end < Nanos::MAX);
        let end =
            end.ok_or_else(|| self.inconclusive("the clock does not reach that far".into()))?;
        while !is_done(self)? {
            if self.simulation.elapsed() >= end {
                return Ok(false);
            }
            if self.system.has_ended() {
                return Err(self.finding("the application has shut its device down").into());
            }
            self.simulation.advance(&self.rest, end);
            self.settle()?;
        }
        Ok(true)
    }

    pub fn wait(&mut self, time: Nanos) -> Result<(), Halt> {
        if self.is_rehearsal { Ok(()) } else { self.pass(time, |_| Ok(false)).map(drop) }
    }

    pub fn wait_until(&mut self, claim: &Claim, limit: Nanos) -> Result<(), Halt> {
        let mut watch = self.watch(claim)?;
        if self.is_rehearsal || self.pass(limit, |this| this.holds(&mut watch))? {
            return Ok(());
        }
        Err(self.failure(&watch, format!("this did not come true within {}", TimeLiteral(limit))))
    }

    pub fn expect(&mut self, claim: &Claim, time: Nanos) -> Result<(), Halt> {
        let (mut watch, start) = (self.watch(claim)?, self.simulation.elapsed());
        if self.is_rehearsal || !self.pass(time, |this| Ok(!this.holds(&mut watch)?))? {
            return Ok(());
        }
        let message = match self.simulation.elapsed() - start {
            0 => "this does not hold".into(),
            held => format!("this held for only {}", TimeLiteral(held)),
        };
        Err(self.failure(&watch, message))
    }

    pub fn expect_fault(&mut self, text: &str) -> Result<(), Halt> {
        // A fault may roll a change back.
        self.may_differ |= self.changed.is_some();
        if self.is_rehearsal || self.faults.expected.get(&text.to_lowercase()) == Some(&true) {
            return Ok(());
        }
        Err(self.finding("the step before caused no such fault").into())
    }

    pub fn expect_logged(&mut self, text: &str, is_denied: bool) -> Result<(), Halt> {
        let (mut logged, text) = (self.logged.lock(), text.to_lowercase());
        let found = logged.iter().position(|own| own.to_lowercase().contains(&text));
        let (message, shown) = match (found, is_denied) {
            _ if self.is_rehearsal => return Ok(()),
            (None, true) => return Ok(()),
            (Some(at), false) => {
                logged.drain(..=at);
                return Ok(());
            }
            (Some(at), true) => ("this was logged", at..at + 1),
            (None, false) => ("this was not logged", logged.len().saturating_sub(10)..logged.len()),
        };
        let values = logged.range(shown).map(|own| ("logged".to_owned(), own.clone())).collect();
        Err(Finding { values, ..self.finding(message) }.into())
    }

    fn watch<'a>(&mut self, claim: &'a Claim) -> Result<Watch<'a>, Halt> {
        match claim {
            Claim::Mode { mode, device } => {
                let device = self.agent(device.as_ref())?;
                Ok(Watch::Mode { device, mode: self.mode(device, mode)? })
            }
            Claim::Condition(condition) => {
                Ok(Watch::Condition(condition, self.probe(condition)?.into()))
            }
        }
    }

    fn probe(&mut self, condition: &Expression) -> Result<Probe, Halt> {
        let linker = self.devices[self.changed.unwrap_or(0)].linker();
        let catalog = linker.compiler().catalog();
        Probe::new(condition, &self.system, &mut self.names, catalog).map_err(Halt::Mistakes)
    }

    fn holds(&mut self, watch: &mut Watch<'_>) -> Result<bool, Halt> {
        let (condition, probe) = match watch {
            Watch::Condition(condition, probe) => (condition, probe),
            Watch::Mode { device, mode } => {
                let is_in = |own: &str| {
                    own.strip_prefix(&*mode)
                        .is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
                };
                return Ok(self.devices[*device]
                    .status()
                    .agent
                    .is_some_and(|agent| is_in(&agent.mode)));
            }
        };
        let (mut truth, work) = probe.evaluate(&self.system, self.simulation.elapsed());
        self.own_work += u64::from(work);
        if matches!(truth, Truth::Outdated) {
            **probe = self.probe(condition)?;
            (truth, _) = probe.evaluate(&self.system, self.simulation.elapsed());
        }
        let why = match truth {
            Truth::Known(holds) => return Ok(holds),
            Truth::Faulty(why) => why,
            Truth::Outdated => "a value cannot be read".into(),
        };
        Err(self.failure(watch, format!("the condition cannot be evaluated: {why}")))
    }

    fn failure(&self, watch: &Watch<'_>, message: String) -> Halt {
        let values = match watch {
            Watch::Condition(_, probe) => probe.values(&self.system),
            Watch::Mode { device, .. } => {
                self.devices[*device].status().agent.map(shown).unwrap_or_default()
            }
        };
        Finding { values, ..self.finding(message) }.into()
    }
}
