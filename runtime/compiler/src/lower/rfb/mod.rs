//! Reconfigurable function blocks: their state, and the checks on their parts.
//!
//! # Invariants
//! - Between two events every slave but the active one is in its idle state, and none is in an
//!   error state.
//! - A scenario is pending only while the active one is busy.

mod coverage;
mod flow;
mod master;
mod matrix;
mod space;

use std::rc::Rc;

use bumpless_model::block::Event;
use bumpless_model::data_type::EnumType;
use bumpless_model::rfb::{self, Master, NONE, Scenario, is_datum, is_reconfiguration};
use bumpless_model::st::{Expression, Name, Variable};
use bumpless_model::{DataType, Elementary, Generic, Value};
use rustc_hash::FxHashSet;

use self::matrix::Matrix;
use super::build::{compare_with, number};
use super::chart::Chart;
use super::instance::Instance;
use super::operand::{Place, Reference};
use super::{Lowered, Lowering, Reported};
use crate::ir::{Comparison, Expr, FunctionId, Scalar, Stmt};
use crate::problem;
use crate::typing::fits;

const MAX_SCENARIOS: usize = 256;
const MAX_RULES: usize = 1024;
/// So that any scenario's number travels in a UINT.
const MAX_NUMBER: i128 = u16::MAX as i128;

pub(super) struct Rfb<'b> {
    slaves: Vec<Slave<'b>>,
    matrix: Matrix,
    cells: Cells,
    /// The input datum.
    order: Option<Place>,
    /// By event input.
    inputs: Vec<Input>,
    /// Hands an event to the active slave; by event input, once it is made.
    deliveries: Vec<Option<FunctionId>>,
    switch: Option<FunctionId>,
}

struct Slave<'b> {
    written: &'b Scenario,
    number: i32,
    state: Cell,
    chart: Chart<'b>,
}

#[derive(Clone, Copy)]
struct Input {
    is_reconfiguration: bool,
    /// Whether it brings the input datum.
    orders: bool,
    /// Whether it can choose a scenario.
    decides: bool,
}

/// An enum variable, by its offset.
#[derive(Clone, Copy)]
struct Cell(u32);

/// See [`bumpless_model::rfb`]. Rules and events are numbered from 1.
#[derive(Clone, Copy)]
struct Cells {
    active: Cell,
    pending: Cell,
    previous: Cell,
    failed: Cell,
    rule: Cell,
    active_rule: Cell,
    pending_rule: Cell,
    deferred: Cell,
    outcome: Cell,
    /// The offset of a BOOL.
    ordered: u32,
}

#[derive(Clone, Copy)]
enum Outcome {
    Kept = 1,
    Waiting,
    Switched,
    NoRule,
    Refused,
    RolledBack,
}

const OUTCOMES: [&str; 6] = ["Kept", "Waiting", "Switched", "NoRule", "Refused", "RolledBack"];

impl Cell {
    fn read(self) -> Expr {
        Expr::Load(Scalar::I32, Expr::This.into(), self.0)
    }

    fn is(self, value: i32) -> Expr {
        compare_with(Comparison::Equal, Scalar::I32, self.read(), value.into())
    }

    fn store(self, value: Expr) -> Stmt {
        Stmt::Store { scalar: Scalar::I32, address: Expr::This, offset: self.0, value }
    }

    fn set(self, value: i32) -> Stmt {
        self.store(number(Scalar::I32, value.into()))
    }
}

/// The enumerator of the rule or event input with this index.
fn ordinal(index: usize) -> i32 {
    index as i32 + 1
}

impl Slave<'_> {
    fn first_error_state(&self) -> usize {
        self.written.chart.states.len() - self.written.error_states
    }
}

impl Lowering<'_> {
    pub(super) fn rfb<'b>(
        &mut self,
        instance: &Rc<Instance>,
        master: &'b Master,
    ) -> Lowered<Rfb<'b>> {
        let (block, errors) = (&instance.block, self.errors());
        if master.scenarios.len() > MAX_SCENARIOS || master.rules.len() > MAX_RULES {
            let message =
                format!("a block may have {MAX_SCENARIOS} scenarios and {MAX_RULES} rules");
            return self.fail(problem::TOO_LARGE, message);
        } else if master.scenarios.is_empty() {
            return self.fail(problem::BAD_SCENARIO, format!("{} has no scenario", block.name));
        }
        self.require_enumerators(master.scenarios.iter().map(|own| &own.name));
        self.require_enumerators(master.rules.iter().map(|own| &own.name));
        let interface = &block.interface;
        let order = self.datum(instance, &interface.inputs, 0, &interface.event_inputs);
        let next = self.datum(
            instance,
            &interface.outputs,
            interface.inputs.len(),
            &interface.event_outputs,
        );
        let matrix = self.matrix(instance, master, next.as_ref().map(|(_, place)| place));
        let slaves: Vec<_> = master.scenarios.iter().map(|own| self.slave(instance, own)).collect();
        let slaves = slaves.into_iter().collect::<Lowered<Vec<_>>>()?;
        self.check_slaves(&slaves, order.as_ref().map(|(_, place)| place));
        let matrix = matrix?;

        let input = |(index, pin): (usize, &crate::signature::EventPin)| {
            let orders = pin.reconfiguration
                && order.as_ref().is_some_and(|(own, _)| pin.with.contains(own));
            let decides = orders || matrix.rows_for(index).next().is_some();
            Input { is_reconfiguration: pin.reconfiguration, orders, decides }
        };
        let inputs: Vec<_> =
            instance.signature.event_inputs.iter().enumerate().map(input).collect();
        let cells = self.cells(instance, master, &slaves)?;
        let deliveries = vec![None; inputs.len()];
        let order = order.map(|(_, place)| place);
        let mut rfb = Rfb { slaves, matrix, cells, order, inputs, deliveries, switch: None };
        self.supervise(instance, &mut rfb, next.as_ref().map(|(_, place)| place))?;
        if self.errors() > errors {
            return Err(Reported);
        }
        self.check_coverage(instance, master, &rfb);
        Ok(rfb)
    }

    /// A change matches enumerators in any letter case.
    fn require_enumerators<'n>(&mut self, names: impl Iterator<Item = &'n Name>) {
        let mut seen = FxHashSet::default();
        for name in names {
            if name.is(NONE) || name.is("KEEP") {
                self.report_at(
                    problem::DUPLICATE,
                    &name.span,
                    format!("the name {name} is reserved"),
                );
            } else if !seen.insert(name.text.to_ascii_lowercase()) {
                self.report_at(problem::DUPLICATE, &name.span, format!("{name} is declared twice"));
            }
        }
    }

    /// The reconfiguration datum among the pins from `first` on, and its index.
    fn datum(
        &mut self,
        instance: &Instance,
        pins: &[Variable],
        first: usize,
        events: &[Event],
    ) -> Option<(usize, Place)> {
        let mut marked = (first..).zip(pins).filter(|(_, own)| is_datum(own));
        let (pin, Variable { name, .. }) = marked.next()?;
        if let Some((_, Variable { name: second, .. })) = marked.next() {
            let message =
                format!("{name} is the reconfiguration datum of this side, so {second} cannot be");
            self.report_at(problem::BAD_DATUM, &second.span, message);
        }
        let Reference::Memory(place) = &instance.pins[pin] else { return None };
        let carries = |event: &Event| {
            is_reconfiguration(event) && event.with.iter().any(|own| own.is(&name.text))
        };
        let flaw = if !place.data_type.is(Generic::Int) {
            format!("{name} holds the number of a scenario, so it cannot be a {}", place.data_type)
        } else if !events.iter().any(carries) {
            format!("no reconfiguration event goes WITH {name}")
        } else {
            return Some((pin, place.clone()));
        };
        self.report_at(problem::BAD_DATUM, &name.span, flaw);
        None
    }

    /// A constant from `least` on, which must fit the datum that carries it.
    fn scenario_number(
        &mut self,
        written: &Expression,
        least: i128,
        datum: Option<&Place>,
    ) -> Lowered<i32> {
        let value = self.whole(written)?;
        let carrier = datum.and_then(|own| own.data_type.elementary()).unwrap_or(Elementary::Uint);
        let message = if !(least..=MAX_NUMBER).contains(&value) {
            format!("{value} is no scenario's number: those go from 1 to {MAX_NUMBER}")
        } else if !fits(value, carrier) {
            format!("{value} does not fit in the reconfiguration datum, a {carrier}")
        } else {
            return Ok(value as i32);
        };
        Err(self.report_at(problem::OUT_OF_RANGE, &written.span, message))
    }

    fn slave<'b>(&mut self, instance: &Rc<Instance>, written: &'b Scenario) -> Lowered<Slave<'b>> {
        let Scenario { name, chart, error_states, .. } = written;
        let number = self.scenario_number(&written.number, 1, None);
        let Some((idle, _)) = chart.states[..chart.states.len() - error_states].split_first()
        else {
            return Err(self.report_at(
                problem::BAD_SCENARIO,
                &name.span,
                format!("{name} has no idle state"),
            ));
        };
        // The verifier's chart may have each transition once for every event.
        let events = instance.signature.event_inputs.len();
        self.spend(chart.transitions.len() * events * (1 + events / 64))?;
        let state = self.add_state_of(chart, &name.text, &written.prefix())?;
        let lowered = self.chart(instance, chart, state.offset)?;
        if lowered.is_transient(0) {
            let message = format!(
                "{name} never rests in its idle state {}, so no switch could happen",
                idle.name
            );
            self.report_at(problem::BAD_SCENARIO, &idle.name.span, message);
        }
        Ok(Slave { written, number: number?, state: Cell(state.offset), chart: lowered })
    }

    fn check_slaves(&mut self, slaves: &[Slave<'_>], order: Option<&Place>) {
        for (index, slave) in slaves.iter().enumerate() {
            let Scenario { name, number, is_fallback, chart, .. } = slave.written;
            let _ = self.scenario_number(number, 1, order);
            if let Some(other) = slaves[..index].iter().find(|own| own.number == slave.number) {
                let message = format!("{name} has the same number as {}", other.written.name);
                self.report_at(problem::BAD_SCENARIO, &number.span, message);
            }
            if let Some(other) =
                slaves[..index].iter().find(|own| *is_fallback && own.written.is_fallback)
            {
                let message =
                    format!("{} is the FALLBACK, so {name} cannot be", other.written.name);
                self.report_at(problem::DUPLICATE, &name.span, message);
            }
            let state = format!("{}{}", slave.written.prefix(), crate::code::CHART_VARIABLE);
            if self
                .program
                .variables
                .iter()
                .filter(|own| own.name.eq_ignore_ascii_case(&state))
                .count()
                > 1
            {
                self.report_at(problem::DUPLICATE, &name.span, format!("{name} is declared twice"));
            }
            let errors: FxHashSet<_> = chart.states[slave.first_error_state()..]
                .iter()
                .map(|own| own.name.text.to_ascii_lowercase())
                .collect();
            for exit in chart
                .transitions
                .iter()
                .filter(|own| errors.contains(&own.from.text.to_ascii_lowercase()))
            {
                let message = format!(
                    "the error state {} ends {name}, so no transition leaves it",
                    exit.from
                );
                self.report_at(problem::ERROR_STATE_EXIT, &exit.span, message);
            }
        }
    }

    fn cells(
        &mut self,
        instance: &Instance,
        master: &Master,
        slaves: &[Slave<'_>],
    ) -> Lowered<Cells> {
        let enumeration = |name: &str, named: &mut dyn Iterator<Item = (&str, i32)>| {
            let enumerators =
                std::iter::once((NONE, 0)).chain(named).map(|(name, own)| (name.to_owned(), own));
            DataType::Enum(
                EnumType { name: name.into(), enumerators: enumerators.collect() }.into(),
            )
        };
        let scenarios = enumeration(
            "Scenario",
            &mut slaves.iter().map(|own| (&*own.written.name.text, own.number)),
        );
        let rules =
            enumeration("Rule", &mut master.rules.iter().map(|own| &*own.name.text).zip(1..));
        let events = enumeration(
            "Event",
            &mut instance.signature.event_inputs.iter().map(|own| &*own.name).zip(1..),
        );
        let outcomes = enumeration("Outcome", &mut OUTCOMES.into_iter().zip(1..));
        let mut add = |name: &str, data_type: &DataType, initial: i32| {
            let initial =
                Value { data_type: data_type.clone(), bytes: initial.to_le_bytes().into() };
            self.add_hidden(name.into(), &initial).map(|place| Cell(place.offset))
        };
        Ok(Cells {
            active: add(rfb::ACTIVE, &scenarios, slaves[0].number)?,
            pending: add(rfb::PENDING, &scenarios, 0)?,
            previous: add(rfb::PREVIOUS, &scenarios, 0)?,
            failed: add(rfb::FAILED, &scenarios, 0)?,
            rule: add(rfb::RULE, &rules, 0)?,
            active_rule: add(rfb::ACTIVE_RULE, &rules, 0)?,
            pending_rule: add(rfb::PENDING_RULE, &rules, 0)?,
            deferred: add(rfb::DEFERRED, &events, 0)?,
            outcome: add(rfb::OUTCOME, &outcomes, 0)?,
            ordered: self.add_hidden(rfb::ORDERED.into(), &Value::zero(DataType::BOOL))?.offset,
        })
    }
}
