//! The device's outline, and the variables that operators may write.

use std::sync::Arc;

use bumpless_compiler::code::BlockCode;
use bumpless_engine::Step;
use bumpless_linker::{Blueprint, port};
use bumpless_model::command::{Reading, RunState};
use bumpless_model::st::{Direction, Name, ValueText};
use bumpless_model::supervision::{
    BlockOutline, Listener, Outline, PinKind, PinOutline, Supervision, WriteRefusal,
};
use bumpless_model::{DataType, Diagnostic, Elementary, Scope, Span, Value};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::Device;
use crate::agent::inside;
use crate::locate::{Target, locate};
use crate::station::{Link, Station};

const NOT_WRITABLE: &str = "E1300";

fn variable_kind(code: &BlockCode, variable: usize) -> PinKind {
    match code.signature.pins.get(variable).map(|pin| pin.direction) {
        Some(Direction::Input) => PinKind::Input,
        Some(Direction::Output) => PinKind::Output,
        Some(Direction::InOut) => PinKind::InOut,
        None if code.service.is_some() || code.variables[variable].name.contains('!') => {
            PinKind::Kept
        }
        None => PinKind::Internal,
    }
}

/// Refuses each name under `writable` that is no whole variable and no event input.
pub(crate) fn check_marks<'a>(
    marks: &[Name],
    blueprints: impl Iterator<Item = &'a Arc<Blueprint>>,
) -> Vec<Diagnostic> {
    let mut unknown: Vec<_> = marks.iter().collect();
    for blueprint in blueprints.filter(|_| !marks.is_empty()) {
        let blocks: FxHashMap<_, _> = (0..)
            .zip(&blueprint.blocks)
            .map(|(index, block)| (block.path.as_str(), index))
            .collect();
        let is_known = |mark: &Name| {
            let pin = inside(&blueprint.name, &mark.text)?;
            let (block, name) = port::split(pin, |path| blocks.get(path).copied())?;
            let code = blueprint.code(block);
            let variable =
                code.variable(name).filter(|own| variable_kind(code, *own) != PinKind::Kept);
            variable.or_else(|| code.signature.event_input(name))
        };
        unknown.retain(|mark| is_known(mark).is_none());
    }
    let refuse = |mark: &Name| {
        Diagnostic::error(
            NOT_WRITABLE,
            &mark.span,
            format!("{mark} is nothing that can be written"),
        )
        .help("name a whole variable or an event input, as Container.Block.PIN")
    };
    unknown.into_iter().map(refuse).collect()
}

fn outline_block(path: &str, code: &BlockCode, marked: &FxHashSet<String>) -> BlockOutline {
    let pin = |name: &String, kind, data_type: DataType| PinOutline {
        is_marked: !marked.is_empty() && marked.contains(&format!("{path}.{name}")),
        name: name.clone(),
        kind,
        data_type,
    };
    let signature = &code.signature;
    let inputs = signature.event_inputs.iter().map(|event| (event, PinKind::EventInput));
    let outputs = signature.event_outputs.iter().map(|event| (event, PinKind::EventOutput));
    let events =
        inputs.chain(outputs).map(|(event, kind)| pin(&event.name, kind, Elementary::Udint.into()));
    let variables = (code.variables.iter().enumerate())
        .map(|(index, slot)| pin(&slot.name, variable_kind(code, index), slot.data_type.clone()));
    BlockOutline {
        path: path.to_owned(),
        type_name: code.type_name.clone(),
        is_service: code.service.is_some(),
        pins: events.chain(variables).collect(),
    }
}

/// The steps that give a marked variable its value.
fn write_steps(
    link: &Link,
    marked: &FxHashSet<String>,
    (pin, value): (&str, &Value),
) -> Result<Vec<Step>, WriteRefusal> {
    let at = locate(&link.program, link.mode(), pin, &Span::default());
    let at = at.map_err(|_| WriteRefusal::Unknown)?;
    match at.target {
        _ if !marked.contains(&at.spelling()) => Err(WriteRefusal::NotMarked),
        _ if link.forces.contains_key(&at.spelling()) => Err(WriteRefusal::Forced),
        Target::Variable { data_type, .. } if *data_type == value.data_type => {
            Ok(at.write_steps(&value.bytes))
        }
        _ => Err(WriteRefusal::OtherType),
    }
}

impl Device {
    /// As `Block.PIN`, spelled as the types do.
    fn marked(&self, station: &Station, link: &Link) -> FxHashSet<String> {
        let spelling = |mark: &Name| {
            let pin = inside(&station.name, &mark.text)?;
            Some(locate(&link.program, link.mode(), pin, &mark.span).ok()?.spelling())
        };
        self.writable.read().iter().filter_map(spelling).collect()
    }

    fn outline_container(&self, station: &Station) -> Vec<BlockOutline> {
        let link = station.link.lock();
        let (program, marked) = (link.program.clone(), self.marked(station, &link));
        drop(link);
        let blueprint = program.blueprint();
        let blocks =
            (0..).zip(&blueprint.blocks).filter(|(index, _)| blueprint.probe != Some(*index));
        blocks
            .map(|(index, block)| outline_block(&block.path, program.code(index), &marked))
            .collect()
    }
}

impl Supervision for Device {
    fn outline(&self) -> Outline {
        self.stations().iter().map(|own| (own.name.clone(), self.outline_container(own))).collect()
    }

    fn states(&self) -> Vec<(String, RunState)> {
        self.stations().iter().map(|own| (own.name.clone(), own.state())).collect()
    }

    fn write(&self, values: &[(&str, &Value)]) -> Vec<Result<(), WriteRefusal>> {
        let mut results = vec![Err(WriteRefusal::Unknown); values.len()];
        for station in self.stations().iter() {
            let mut link = station.link.lock();
            let (marked, mut steps) = (self.marked(station, &link), Vec::new());
            for ((path, value), result) in values.iter().zip(&mut results) {
                if let Some(pin) = inside(&station.name, path) {
                    *result =
                        write_steps(&link, &marked, (pin, value)).map(|own| steps.extend(own));
                }
            }
            if !steps.is_empty() {
                link.visit(steps, |container, steps| {
                    steps.iter().for_each(|step| container.take_step(step));
                });
            }
        }
        let written = values.iter().zip(&results).filter(|(_, result)| result.is_ok());
        let details: Vec<_> =
            written.map(|((path, value), _)| format!("{path} := {value}")).collect();
        if !details.is_empty() {
            self.audit("write", true, details, false);
        }
        results
    }

    fn is_writable(&self, path: &str) -> bool {
        self.stations().iter().any(|station| {
            inside(&station.name, path)
                .is_some_and(|pin| self.marked(station, &station.link.lock()).contains(pin))
        })
    }

    fn write_literal(&self, path: &str, literal: &ValueText) -> Result<(), Diagnostic> {
        let refuse =
            |why: &str| Diagnostic::error(NOT_WRITABLE, &Span::default(), format!("{path} {why}"));
        let Some(Some(Reading::Data { value: Value { data_type, .. }, .. })) =
            self.read_paths(&[path]).pop()
        else {
            return Err(refuse("is no variable"));
        };
        let linker = self.portrait().edition.linker().clone();
        let mut bytes =
            linker.compiler().constant(literal, &Scope::default(), Some(&data_type))?.bytes;
        if bytes.len() > data_type.size() {
            return Err(refuse("has no room for this value"));
        }
        // A string comes sized to fit.
        bytes.resize(data_type.size(), 0);
        match self.write(&[(path, &Value { data_type, bytes })]).pop() {
            Some(Ok(())) => Ok(()),
            Some(Err(WriteRefusal::Forced)) => Err(refuse("is forced")),
            _ => Err(refuse("is not marked as writable")),
        }
    }

    fn record(&self, action: &str, accepted: bool, details: Vec<String>) {
        self.audit(action, accepted, details, false);
    }

    fn listen(&self, listener: Listener) {
        self.listeners.write().push(listener);
    }
}
