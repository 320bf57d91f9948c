//! Laying out a block's variables, and those of the blocks inside it.

use std::cell::OnceCell;
use std::rc::Rc;
use std::sync::Arc;

use bumpless_model::block::{Body, Chart, Internals};
use bumpless_model::data_type::EnumType;
use bumpless_model::st::{Callable, Direction, ExpressionKind, Name, TypeSpec, Variable};
use bumpless_model::{BlockType, DataType, Value};

use super::convert::Cast;
use super::declare::Declared;
use super::interface::Resolved;
use super::names::{Names, Table};
use super::operand::{Owner, Place, Reference};
use super::wiring::Wiring;
use super::{Lowered, Lowering, MAX_MEMORY, MAX_STEPS, Reported};
use crate::code::{CHART_VARIABLE, Slot};
use crate::ir::Expr;
use crate::problem;
use crate::signature::Signature;

/// In one type, at any depth, if it had nothing else.
const MAX_INNER_BLOCKS: usize = 2000;

pub(super) struct Instance {
    pub id: usize,
    pub block: Arc<BlockType>,
    pub signature: Arc<Signature>,
    pub members: Table,
    pub pins: Vec<Reference>,
    /// For each of the block's own variables.
    pub internals: Vec<Reference>,
    /// Holds the chart's state.
    pub state: Option<Place>,
    /// An inner block has none.
    pub wiring: OnceCell<Wiring>,
}

/// The types of generic variables: the pins', then the internal ones'.
#[derive(Clone, Copy)]
pub(super) enum Given<'g> {
    /// Those that are missing have their class's default.
    Final(&'g [Option<DataType>]),
    /// Those that are missing are to be inferred.
    Partial(&'g [Option<DataType>]),
}

pub(super) fn internals_of(block: &BlockType) -> Option<&Internals> {
    match &block.body {
        Body::Basic(internals, _)
        | Body::Simple(internals, _)
        | Body::Reconfigurable(internals, _) => Some(internals),
        _ => None,
    }
}

pub(super) fn variables_of(block: &BlockType) -> &[Variable] {
    match &block.body {
        Body::Service { variables } => variables,
        _ => internals_of(block).map_or(&[], |internals| &internals.variables),
    }
}

impl Instance {
    pub fn methods(&self) -> &[Callable] {
        internals_of(&self.block).map_or(&[], |internals| &internals.methods)
    }

    pub fn algorithms(&self) -> &[Callable] {
        internals_of(&self.block).map_or(&[], |internals| &internals.algorithms)
    }
}

impl Lowering<'_> {
    /// Adds a value to the image, and gives its offset.
    pub(super) fn reserve(&mut self, bytes: &[u8], alignment: usize) -> Lowered<u32> {
        let offset = self.program.image.len().next_multiple_of(alignment);
        if offset + bytes.len() > MAX_MEMORY {
            return self.fail(
                problem::TOO_LARGE,
                format!("a block's variables may take {} MiB", MAX_MEMORY >> 20),
            );
        }
        self.spend_bytes(bytes.len())?;
        self.program.image.resize(offset, 0);
        self.program.image.extend(bytes);
        Ok(offset as u32)
    }

    fn add_slot(
        &mut self,
        name: String,
        initial: &Value,
        retain: bool,
        has_buffer: bool,
    ) -> Lowered<Place> {
        let data_type = initial.data_type.clone();
        let offset = self.reserve(&initial.bytes, data_type.alignment())?;
        let buffer =
            has_buffer.then(|| self.reserve(&initial.bytes, data_type.alignment())).transpose()?;
        let owner = Owner::Instance(self.program.variables.len());
        let slot = Slot {
            name,
            data_type: data_type.clone(),
            offset,
            buffer,
            force_link: None,
            assigned: false,
            retain,
        };
        self.program.variables.push(slot);
        Ok(Place { data_type, base: Expr::This, offset, owner })
    }

    /// `prefix` is empty for the outermost block, and else the inner block's name with a dot.
    pub(super) fn instantiate(
        &mut self,
        block: &Arc<BlockType>,
        prefix: &str,
        given: Given<'_>,
    ) -> Lowered<Rc<Instance>> {
        let Resolved { signature, declarations } = self.interface(block)?;
        let is_plugin = super::contract::is_plugin(block);
        if is_plugin {
            self.reserve(&[], crate::code::ALIGNMENT)?;
        }
        let mut pins = Vec::new();
        for (index, (pin, (variable, declared))) in
            signature.pins.iter().zip(declarations).enumerate()
        {
            let has_buffer = prefix.is_empty() && pin.direction != Direction::Input && !is_plugin;
            let name = format!("{prefix}{}", pin.name);
            let reference = declared.and_then(|declared| {
                self.add_variable(name, (&variable, &declared), (given, index), has_buffer)
            });
            pins.push(reference.unwrap_or(Reference::Broken));
            // An input and an output may share a name, and the text then means the input.
            self.names.locals.insert(&pin.name, pins[index].clone());
        }
        let mut internals = Vec::new();
        for (index, variable) in (pins.len()..).zip(variables_of(block)) {
            let name = format!("{prefix}{}", variable.name);
            let reference = match &variable.type_spec {
                _ if variable.constant => Err(Reported),
                TypeSpec::Named(own) if self.is_block_type(own) => {
                    self.at(&variable.name.span, |this| this.add_inner(&name, own, variable))
                }
                _ => self.declare(variable).and_then(|declared| {
                    self.add_variable(name, (variable, &declared), (given, index), false)
                }),
            };
            let reference = reference.unwrap_or(Reference::Broken);
            if !variable.constant {
                self.bind(&variable.name, reference.clone());
            }
            internals.push(reference);
        }
        if is_plugin {
            self.add_buffers(&signature)?;
        }
        let state = self.add_chart_state(block, prefix)?;
        self.program.instances += 1;
        Ok(Rc::new(Instance {
            id: self.program.instances,
            block: block.clone(),
            signature: signature.into(),
            members: std::mem::take(&mut self.names.locals),
            pins,
            internals,
            state,
            wiring: OnceCell::new(),
        }))
    }

    fn add_variable(
        &mut self,
        name: String,
        (variable, declared): (&Variable, &Declared),
        (given, index): (Given<'_>, usize),
        has_buffer: bool,
    ) -> Lowered<Reference> {
        let (Given::Final(types) | Given::Partial(types)) = given;
        let initial = match (types.get(index).cloned().flatten(), declared, declared.class()) {
            (Some(data_type), ..) => self.specialize(variable, declared, &data_type)?,
            (None, Declared::Concrete(value), _) => value.clone(),
            (None, _, class) => {
                let class = class.ok_or(Reported)?;
                match (self.like(variable)?, given) {
                    (Some(open @ Reference::Open(_)), _) => return Ok(open),
                    (None, Given::Partial(_)) => {
                        return Ok(self.open_member(&variable.name, class, types));
                    }
                    (model, _) => match model.and_then(|model| model.data_type()) {
                        Some(data_type) => self.specialize(variable, declared, &data_type)?,
                        None => self.unbounded(variable, declared)?,
                    },
                }
            }
        };
        self.at(&variable.name.span, |this| {
            this.add_slot(name, &initial, variable.retain, has_buffer)
        })
        .map(Reference::Memory)
    }

    fn add_chart_state(&mut self, block: &BlockType, prefix: &str) -> Lowered<Option<Place>> {
        let Body::Basic(_, chart) = &block.body else { return Ok(None) };
        self.add_state_of(chart, &block.name.text, prefix).map(Some)
    }

    pub(super) fn add_state_of(
        &mut self,
        chart: &Chart,
        type_name: &str,
        prefix: &str,
    ) -> Lowered<Place> {
        let enumerators =
            chart.states.iter().map(|state| state.name.text.clone()).zip(0..).collect();
        let data_type = DataType::Enum(EnumType { name: type_name.into(), enumerators }.into());
        self.add_hidden(format!("{prefix}{CHART_VARIABLE}"), &Value::zero(data_type))
    }

    /// A variable that the block's text cannot name.
    pub(super) fn add_hidden(&mut self, name: String, initial: &Value) -> Lowered<Place> {
        let place = self.add_slot(name, initial, false, false)?;
        self.note_write(place.owner);
        Ok(place)
    }

    fn add_inner(
        &mut self,
        name: &str,
        type_name: &Name,
        variable: &Variable,
    ) -> Lowered<Reference> {
        self.spend(MAX_STEPS / MAX_INNER_BLOCKS)?;
        let block =
            self.catalog.block(type_name, &self.names.scope).map_err(|error| self.record(error))?;
        if !matches!(block.body, Body::Basic(..) | Body::Simple(..) | Body::Function(_)) {
            let kind = match block.body {
                Body::Service { .. } => "a service block",
                Body::Reconfigurable(..) => "a reconfigurable block",
                _ => "a network",
            };
            let message = format!(
                "{type_name} is {kind}, which needs the event queue, so an algorithm cannot call it"
            );
            return self.fail(problem::BAD_INNER_BLOCK, message);
        }
        let (key, first) = (
            format!("block {}::{}", block.scope.package, block.name),
            self.program.variables.len(),
        );
        let names = Names::new(block.scope.clone());
        let inner = self.within(key, &block.name, names, |this| {
            this.instantiate(&block, &format!("{name}."), Given::Final(&[]))
        })?;
        if let Some(pin) = inner
            .signature
            .pins
            .iter()
            .find(|pin| matches!(pin.pin_type, crate::signature::PinType::Generic(_)))
        {
            let message = format!(
                "{type_name} has the generic pin {}, which takes its type from a connection",
                pin.name
            );
            return self.fail(problem::BAD_INNER_BLOCK, message);
        }
        self.program.variables[first..].iter_mut().for_each(|slot| slot.retain |= variable.retain);
        if let Some(text) = variable.initial.as_ref().filter(|text| !text.text.trim().is_empty()) {
            let Ok(ExpressionKind::Struct(_, parameters)) =
                text.expression.as_ref().map(|own| &own.kind)
            else {
                return self.fail(
                    problem::BAD_VALUE,
                    "an inner block's initial value has the form (PIN := value)",
                );
            };
            for (pin, value) in parameters {
                let Some(Reference::Memory(place)) = inner.members.get(&pin.text) else {
                    return Err(self.report_at(
                        problem::UNKNOWN_NAME,
                        &pin.span,
                        format!("{type_name} has no variable {pin}"),
                    ));
                };
                let value = self.constant(|this| {
                    let operand = this.expression(value, Some(&place.data_type))?;
                    this.coerce(operand, &place.data_type, Cast::Assignment)
                });
                let bytes = &value?.value().ok_or(Reported)?.bytes;
                self.program.image[place.offset as usize..][..bytes.len()].copy_from_slice(bytes);
            }
        }
        Ok(Reference::Inner(inner))
    }
}
