//! Keeps an edit, or its rollback, from cutting into the run of a scenario.
//!
//! The container tests the conditions itself, in the same step as the commit. A change that finds
//! them unmet is tried again for a while, and holds no lock in between.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bumpless_compiler::code::CHART_VARIABLE;
use bumpless_engine::Program;
use bumpless_model::block::{Body, Internals};
use bumpless_model::report::Report;
use bumpless_model::rfb::{self, Scenario};
use bumpless_model::st::Callable;
use bumpless_model::{BlockType, DataType, Diagnostic, Span};

use crate::application::Application;
use crate::device::Manager;
use crate::locate::{Target, locate};
use crate::{Device, codes};

const PATIENCE: Duration = Duration::from_secs(5);
const PAUSE: Duration = Duration::from_millis(50);

/// What a change does about a scenario that is in use.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum IfBusy {
    Proceed,
    /// The refusal is not final, and so is not audited.
    Retry,
    Refuse,
}

/// What one scenario must be at the commit: idle, and if it is to go, not wanted either.
#[derive(Clone)]
pub(crate) struct Condition {
    block: String,
    scenario: String,
    is_deleted: bool,
    number: i32,
    /// The type of its state.
    states: DataType,
    /// Addresses in the container's memory.
    state: usize,
    active: usize,
    pending: usize,
    ordered: usize,
}

#[derive(Clone, Copy)]
pub(crate) enum Obstacle {
    /// With the state that it is in.
    Busy(i32),
    Pending,
    Ordered,
}

impl Condition {
    fn obstacle(&self, memory: &[u8]) -> Option<Obstacle> {
        let read = |at: usize| memory[at..].first_chunk().copied().map_or(0, i32::from_le_bytes);
        if read(self.state) != 0 {
            Some(Obstacle::Busy(read(self.state)))
        } else if self.is_deleted && read(self.pending) == self.number {
            Some(Obstacle::Pending)
        } else {
            let is_held = read(self.active) == self.number
                && read(self.pending) == 0
                && memory[self.ordered] != 0;
            (self.is_deleted && is_held).then_some(Obstacle::Ordered)
        }
    }

    pub fn refusal(&self, obstacle: Obstacle) -> Diagnostic {
        let (cause, help) = match obstacle {
            Obstacle::Busy(state) => {
                let name = enumerators(&self.states)
                    .iter()
                    .find(|own| own.1 == state)
                    .map_or("", |own| &own.0);
                (
                    format!("it is running, in the state {name}"),
                    "try again when it is idle; order another scenario to keep it so",
                )
            }
            Obstacle::Pending => (
                "it is about to start".into(),
                "try again after its run, or order another scenario",
            ),
            Obstacle::Ordered => {
                ("an order holds the block to it".into(), "order another scenario, or 0, first")
            }
        };
        let verb = if self.is_deleted { "deleted" } else { "changed" };
        let message = format!(
            "the scenario {} of {} cannot be {verb} now: {cause}",
            self.scenario, self.block
        );
        Diagnostic::error(codes::SCENARIO_IN_USE, &Span::default(), message).help(help)
    }
}

/// The first condition that is not met, by its index. Does not allocate.
pub(crate) fn unmet(conditions: &[Condition], memory: &[u8]) -> Option<(usize, Obstacle)> {
    conditions.iter().enumerate().find_map(|(index, own)| Some((index, own.obstacle(memory)?)))
}

fn enumerators(data_type: &DataType) -> &[(String, i32)] {
    if let DataType::Enum(own) = data_type { &own.enumerators } else { &[] }
}

/// For going from `old`, which `program` runs, to `new`.
pub(crate) fn conditions(
    old: &Application,
    new: &Application,
    program: &Program,
    mode: usize,
) -> Vec<Condition> {
    let mut conditions = Vec::new();
    for (name, member) in &old.blocks {
        let successor = new.blocks.get(name).map(|own| own.block_type());
        let Some(successor) = successor.filter(|own| !Arc::ptr_eq(own, member.block_type())) else {
            continue;
        };
        let variable = |variable: &str| {
            let path = format!("{name}.{variable}");
            let found = locate(program, mode, &path, &Span::default()).ok()?;
            let Target::Variable { data_type, .. } = found.target else { return None };
            Some((found.range().start, data_type.clone()))
        };
        let condition = |(scenario, is_deleted): (&Scenario, bool)| {
            let (state, states) = variable(&(scenario.prefix() + CHART_VARIABLE))?;
            let (active, scenarios) = variable(rfb::ACTIVE)?;
            Some(Condition {
                block: format!("{}.{name}", old.name),
                scenario: scenario.name.text.clone(),
                is_deleted,
                number: enumerators(&scenarios).iter().find(|own| scenario.name.is(&own.0))?.1,
                states,
                state,
                active,
                pending: variable(rfb::PENDING)?.0,
                ordered: variable(rfb::ORDERED)?.0,
            })
        };
        conditions
            .extend(disturbed(member.block_type(), successor).into_iter().filter_map(condition));
    }
    conditions
}

/// The scenarios that would not run on as before, and whether each is deleted.
fn disturbed<'b>(old: &'b BlockType, new: &BlockType) -> Vec<(&'b Scenario, bool)> {
    let (Body::Reconfigurable(before, master), Body::Reconfigurable(after, next)) =
        (&old.body, &new.body)
    else {
        return Vec::new();
    };
    // What is deleted is used by no scenario that stays as it is, or the new type would not compile.
    macro_rules! is_updated {
        ($old:expr, $new:expr) => {
            $old.iter()
                .any(|own| $new.iter().any(|other| other.name.is(&own.name.text) && other != own))
        };
    }
    let (pins, new_pins) = (&old.interface, &new.interface);
    let is_shared = |own: &&Callable| !own.name.text.contains('.');
    let shared = |internals: &Internals| {
        internals.algorithms.iter().filter(is_shared).cloned().collect::<Vec<_>>()
    };
    let (algorithms, new_algorithms) = (shared(before), shared(after));
    let touches_all = is_updated!(algorithms, new_algorithms)
        || is_updated!(before.methods, after.methods)
        || is_updated!(before.variables, after.variables)
        || is_updated!(pins.inputs, new_pins.inputs)
        || is_updated!(pins.outputs, new_pins.outputs)
        || is_updated!(pins.in_outs, new_pins.in_outs)
        || is_updated!(pins.event_inputs, new_pins.event_inputs)
        || is_updated!(pins.event_outputs, new_pins.event_outputs);
    let judge = |scenario: &'b Scenario| {
        let successor = next.scenarios.iter().find(|own| own.name.is(&scenario.name.text));
        let prefix = scenario.prefix();
        let is_own = |algorithm: &&Callable| algorithm.name.text.starts_with(&prefix);
        let has_same_code =
            before.algorithms.iter().filter(is_own).eq(after.algorithms.iter().filter(is_own));
        (touches_all || successor != Some(scenario) || !has_same_code)
            .then_some((scenario, successor.is_none()))
    };
    master.scenarios.iter().filter_map(judge).collect()
}

pub(crate) fn found_busy(report: &Report) -> bool {
    report.diagnostics.iter().any(|own| &*own.code == codes::SCENARIO_IN_USE)
}

impl Device {
    /// A virtual clock stands still meanwhile, so there the first attempt is the last.
    pub(crate) fn when_idle(&self, attempt: impl Fn(&mut Manager, IfBusy) -> Report) -> Report {
        let end = Instant::now() + PATIENCE;
        loop {
            let may_retry = self.setup.clock.is_real() && Instant::now() < end;
            let report = attempt(
                &mut self.manager.lock(),
                if may_retry { IfBusy::Retry } else { IfBusy::Refuse },
            );
            if !may_retry || !found_busy(&report) {
                return report;
            }
            std::thread::sleep(PAUSE);
        }
    }
}
