//! The part of a change that leaves the application as it is: starts, stops, writes, forces and
//! triggers. Orders name things, and become steps once the new program is known.

use std::fmt;
use std::sync::Arc;

use bumpless_compiler::code::CHART_VARIABLE;
use bumpless_engine::{Force, Program, Step, Swap};
use bumpless_linker::{Destination, Linker, codes};
use bumpless_model::command::{Operation, Reason, Refusal};
use bumpless_model::project::START_BLOCK;
use bumpless_model::st::{Name, ValueText};
use bumpless_model::{DataType, Diagnostic, Scope, Span};

use crate::application::refusal;
use crate::locate::{Located, Target, locate};
use crate::retain::Restoration;
use crate::station::Forces;

#[derive(Clone)]
pub(crate) enum Order {
    /// On the resource, or on a block with this name and identity. It lapses if the block goes.
    Operate(Operation, Option<(String, u64)>),
    /// Gives the input its parameter, even if that has not changed.
    Reapply(String, u64),
    Write(String, ValueText),
    Force(String, ValueText),
    ClearForce(String, Span),
    Trigger(String, Span),
    ResetCount(String, Span),
    /// Triggers an event if its block is new.
    Greet(Name),
    /// Gives retained variables their values. If there are any, the start is a warm one.
    Restore(Arc<Restoration>),
    /// Emits `START.COLD` if nothing listens to `START.WARM`.
    ColdUnlessWarm,
}

/// An order, as a line of a plan.
pub(crate) struct Described<'a>(pub &'a str, pub &'a Order);

impl fmt::Display for Described<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let resource = self.0;
        match self.1 {
            Order::Operate(operation, None) => write!(f, "{operation} {resource}"),
            Order::Operate(operation, Some((block, _))) => {
                write!(f, "{operation} {resource}.{block}")
            }
            Order::Reapply(pin, _) => write!(f, "write {resource}.{pin}"),
            Order::Write(pin, value) => write!(f, "write {resource}.{pin} := {}", value.text),
            Order::Force(pin, value) => write!(f, "force {resource}.{pin} := {}", value.text),
            Order::ClearForce(pin, _) => write!(f, "release {resource}.{pin}"),
            Order::Trigger(pin, _) => write!(f, "trigger {resource}.{pin}"),
            Order::Greet(pin) => write!(f, "trigger {resource}.{pin} if it is new"),
            Order::Restore(_) => write!(f, "restore the retained values of {resource}"),
            Order::ColdUnlessWarm => {
                write!(f, "fire {resource}.START.WARM, or COLD if that leads nowhere")
            }
            Order::ResetCount(pin, _) => write!(f, "zero the count of {resource}.{pin}"),
        }
    }
}

pub(crate) struct Resolver<'a> {
    pub program: &'a Program,
    pub mode: usize,
    pub swap: Option<&'a Swap>,
    pub warnings: Vec<Diagnostic>,
    pub linker: &'a Linker,
    pub forces: Forces,
    pub steps: Vec<Step>,
}

fn wrong_kind(pin: &str, span: &Span, why: &str, help: &str) -> Refusal {
    refusal(Reason::InvalidOperation, codes::KIND_MISMATCH, span, format!("{pin} {why}"), help)
}

impl Resolver<'_> {
    pub fn add(&mut self, order: &Order) -> Result<(), Refusal> {
        let (program, mode) = (self.program, self.mode);
        match order {
            Order::Operate(operation, None) => self.steps.push(Step::Operate(*operation, None)),
            Order::Operate(operation, Some((name, identity))) => {
                let block = program.same_block(mode, name, *identity);
                self.steps.extend(block.map(|block| Step::Operate(*operation, Some(block))));
            }
            Order::Reapply(pin, identity) => {
                let found = locate(program, mode, pin, &Span::default())
                    .ok()
                    .filter(|at| at.identity() == *identity);
                if let Some(at @ Located { target: Target::Variable { variable, .. }, .. }) = found
                {
                    let parameters = &program.blueprint().block_in(mode, at.block).parameters;
                    let own = parameters.iter().filter(|(pin, _)| *pin == variable);
                    self.steps.extend(own.flat_map(|(_, value)| at.write_steps(&value.bytes)));
                }
            }
            Order::Write(pin, value) => {
                let at = locate(program, mode, pin, &value.span)?;
                let bytes = self.value_for(&at, pin, value)?;
                self.steps.extend(at.write_steps(&bytes));
            }
            Order::Force(pin, value) => {
                let at = locate(program, mode, pin, &value.span)?;
                self.force(&at, pin, value)?;
                self.forces.insert(at.spelling(), value.clone());
            }
            Order::ClearForce(pin, span) => {
                _ = self.forces.shift_remove(&locate(program, mode, pin, span)?.spelling())
            }
            Order::Greet(Name { text, span }) => {
                let block = locate(program, mode, text, span)?.block;
                if self.swap.is_some_and(|swap| swap.is_new(block)) {
                    self.add(&Order::Trigger(text.clone(), span.clone()))?;
                }
            }
            Order::Restore(restoration) => {
                let steps = restoration.steps(program, mode, &mut self.warnings);
                let warm =
                    self.start_block().filter(|(_, hears_warm)| *hears_warm && !steps.is_empty());
                self.steps
                    .extend(steps.into_iter().chain(warm.map(|(block, _)| Step::Warm(block))));
            }
            Order::ColdUnlessWarm
                if self.start_block().is_some_and(|(_, hears_warm)| !hears_warm) =>
            {
                self.add(&Order::Trigger(format!("{START_BLOCK}.COLD"), Span::default()))?;
            }
            Order::ColdUnlessWarm => {}
            Order::Trigger(pin, span) | Order::ResetCount(pin, span) => {
                let at = locate(program, mode, pin, span)?;
                let block = at.block;
                self.steps.push(match (&at.target, order) {
                    (Target::Variable { .. }, _) => {
                        return Err(wrong_kind(
                            pin,
                            span,
                            "is no event",
                            "name an event input or output",
                        ));
                    }
                    (_, Order::ResetCount(..)) => {
                        Step::Write { address: at.range().start as u32, bytes: vec![0; 4] }
                    }
                    (Target::EventInput(input), _) => {
                        Step::TriggerInput(Destination { block, entry: *input as u32 })
                    }
                    (Target::EventOutput(outlet), _) => {
                        Step::TriggerOutput { block, outlet: *outlet }
                    }
                });
            }
        }
        Ok(())
    }

    /// With whether anything is connected to its `WARM`.
    fn start_block(&self) -> Option<(u32, bool)> {
        let block = self.program.block(self.mode, START_BLOCK)?;
        let warm = self.program.code(block).signature.event_output("WARM")?;
        Some((
            block,
            !self.program.blueprint().block_in(self.mode, block).outlets[warm]
                .destinations
                .is_empty(),
        ))
    }

    fn value_for(
        &self,
        at: &Located<'_>,
        pin: &str,
        value: &ValueText,
    ) -> Result<Vec<u8>, Refusal> {
        let Target::Variable { variable, data_type, .. } = at.target else {
            return Err(wrong_kind(
                pin,
                &value.span,
                "is an event, and has no value",
                "trigger it with the value $e",
            ));
        };
        let code = self.program.code(at.block);
        let is_bookkeeping = code.service.is_some() && variable >= code.signature.pins.len();
        if is_bookkeeping || code.variables[variable].name.ends_with(CHART_VARIABLE) {
            return Err(wrong_kind(
                pin,
                &value.span,
                "is kept by the runtime",
                "it can only be read",
            ));
        }
        let constant = self.linker.compiler().constant(value, &Scope::default(), Some(data_type));
        let constant = constant.map_err(|error| Refusal::new(Reason::BadParams, error))?;
        let mut bytes = constant.bytes;
        // A string comes sized to fit, but this variable has its size.
        if matches!(data_type, DataType::String { .. }) && bytes.len() < data_type.size() {
            bytes.resize(data_type.size(), 0);
        }
        if bytes.len() != data_type.size() {
            let message = format!("the value does not fit in {pin}, which is a {data_type}");
            return Err(refusal(
                Reason::BadParams,
                codes::BAD_PARAMETER,
                &value.span,
                message,
                "shorten it",
            ));
        }
        Ok(bytes)
    }

    fn force(&self, at: &Located<'_>, pin: &str, value: &ValueText) -> Result<Force, Refusal> {
        let bytes = self.value_for(at, pin, value)?;
        let pins = self.program.code(at.block).signature.pins.len();
        match at.target {
            Target::Variable { variable, path: "", .. } if variable < pins => {
                Ok(Force { block: at.block, variable, bytes })
            }
            _ => Err(wrong_kind(
                pin,
                &value.span,
                "is not a whole pin",
                "only whole inputs and outputs can be forced",
            )),
        }
    }

    /// The forces for the engine. Those whose pin has gone, or no longer takes their value, lapse.
    pub fn settle_forces(&mut self, lapsed: &mut Vec<String>) -> Vec<Force> {
        let mut held = Vec::new();
        for (pin, value) in &self.forces {
            // In another mode the path may name a twin.
            let modes = 0..self.program.blueprint().modes.len().max(1);
            let forces = modes.filter_map(|mode| {
                self.force(&locate(self.program, mode, pin, &value.span).ok()?, pin, value).ok()
            });
            let count = held.len();
            for force in forces {
                held.extend((!held[count..].contains(&force)).then_some(force));
            }
            lapsed.extend((held.len() == count).then(|| pin.clone()));
        }
        self.forces.retain(|pin, _| !lapsed.contains(pin));
        held
    }
}
