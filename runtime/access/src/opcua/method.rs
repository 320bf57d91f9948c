//! What a method is, and how it is called.

use bumpless_formats::parse_value;
use bumpless_model::Span;
use bumpless_model::command::{Action, Command, Operation};
use bumpless_model::st::ValueText;
use opcua::server::node_manager::MethodCall;
use opcua::types::{
    Argument, DataTypeId, ExtensionObject, NodeId, StatusCode, Variant, VariantScalarTypeId,
};

use super::space::Space;
use super::{LOCAL, MANAGER, OWN, fordiac, manager, text_of};
use crate::security::{Caller, Role};

/// A name, a type, whether it is an array, and a description.
pub type Parameter = (&'static str, DataTypeId, bool, &'static str);
pub type Outputs = Result<Vec<Variant>, StatusCode>;

pub struct Method {
    pub name: &'static str,
    pub description: &'static str,
    /// The least that may call it.
    pub role: Role,
    pub inputs: &'static [Parameter],
    pub outputs: &'static [Parameter],
    /// Whether it may have to wait for a transaction.
    pub waits: bool,
    pub run: fn(&Call<'_>) -> Outputs,
}

/// A call whose role and inputs have been checked.
pub struct Call<'a> {
    pub space: &'a Space,
    pub caller: &'a Caller,
    /// That of a resource's object; else empty.
    pub resource: &'a str,
    pub inputs: &'a [Variant],
}

pub enum Failure {
    Call(StatusCode),
    /// One for each input.
    Inputs(Vec<StatusCode>),
}

pub fn conclude(call: &mut MethodCall, outcome: Result<Vec<Variant>, Failure>) {
    match outcome {
        Ok(outputs) => {
            call.set_outputs(outputs);
            call.set_status(StatusCode::Good);
        }
        Err(Failure::Inputs(statuses)) => call.set_argument_error(statuses),
        Err(Failure::Call(status)) => call.set_status(status),
    }
}

pub const fn text(name: &'static str, description: &'static str) -> Parameter {
    (name, DataTypeId::String, false, description)
}

/// With the resource that the object stands for.
pub fn find(object: &NodeId, method: &NodeId) -> Option<(&'static Method, String)> {
    let (methods, name, resource): (&'static [Method], _, _) = match text_of(object, LOCAL) {
        fordiac::DEVICE => (&fordiac::DEVICE_METHODS, text_of(method, LOCAL), ""),
        "" if text_of(object, OWN) == MANAGER => {
            (&manager::METHODS, text_of(method, OWN).strip_prefix(MANAGER)?.strip_prefix('.')?, "")
        }
        other => (&fordiac::RESOURCE_METHODS, text_of(method, LOCAL), fordiac::resource_of(other)?),
    };
    Some((methods.iter().find(|own| own.name == name)?, resource.to_owned()))
}

/// Any integer will do for a number, since many clients cannot be told its width.
fn fitted(input: Variant, &(_, data_type, is_array, _): &Parameter) -> Option<Variant> {
    match (data_type, &input) {
        (DataTypeId::String, Variant::Array(own)) if is_array => {
            (own.value_type == VariantScalarTypeId::String).then_some(input)
        }
        _ if is_array => None,
        (DataTypeId::String, Variant::String(_))
        | (DataTypeId::ByteString, Variant::ByteString(_)) => Some(input),
        (DataTypeId::UInt32, _) => {
            let number = input.as_f64().filter(|own| own.fract() == 0.0)?;
            u32::try_from(number as i64).ok().map(Variant::from)
        }
        _ => None,
    }
}

impl Method {
    /// It may block for as long as a transaction takes.
    pub fn call(
        &self,
        space: &Space,
        caller: &Caller,
        resource: &str,
        inputs: Vec<Variant>,
    ) -> Result<Vec<Variant>, Failure> {
        space.permit(caller, self.role, &format!("call {}", self.name)).map_err(Failure::Call)?;
        match inputs.len().cmp(&self.inputs.len()) {
            std::cmp::Ordering::Less => return Err(Failure::Call(StatusCode::BadArgumentsMissing)),
            std::cmp::Ordering::Greater => {
                return Err(Failure::Call(StatusCode::BadTooManyArguments));
            }
            std::cmp::Ordering::Equal => {}
        }
        let inputs: Vec<_> =
            inputs.into_iter().zip(self.inputs).map(|(own, wanted)| fitted(own, wanted)).collect();
        if inputs.contains(&None) {
            let status = |own: &Option<_>| {
                if own.is_some() { StatusCode::Good } else { StatusCode::BadTypeMismatch }
            };
            return Err(Failure::Inputs(inputs.iter().map(status).collect()));
        }
        let (_acting, inputs) =
            (caller.actor.act(), inputs.into_iter().flatten().collect::<Vec<_>>());
        (self.run)(&Call { space, caller, resource, inputs: &inputs }).map_err(Failure::Call)
    }
}

impl Call<'_> {
    pub fn text(&self, index: usize) -> &str {
        match self.inputs.get(index) {
            Some(Variant::String(text)) => text.as_ref(),
            _ => "",
        }
    }

    /// `None` if it is empty.
    pub fn given(&self, index: usize) -> Option<&str> {
        Some(self.text(index)).filter(|own| !own.is_empty())
    }

    pub fn number(&self, index: usize) -> u32 {
        if let Some(Variant::UInt32(number)) = self.inputs.get(index) { *number } else { 0 }
    }

    /// A name loses the type hash that 4diac IDE may add.
    pub fn name(&self, index: usize) -> String {
        self.text(index).split('#').next().unwrap_or_default().trim().to_owned()
    }

    pub fn literal(&self, index: usize) -> ValueText {
        parse_value(self.text(index), Span::default())
    }

    pub fn command(&self, action: Action) -> Command {
        Command { resource: self.resource.to_owned(), action, span: Span::default() }
    }

    // The commands, each with its operands in the first inputs.

    pub fn create(&self) -> Action {
        Action::Create { name: self.name(0), type_name: self.name(1) }
    }

    pub fn connect(&self) -> Action {
        Action::Connect { source: self.name(0), destination: self.name(1) }
    }

    pub fn disconnect(&self) -> Action {
        Action::Disconnect { source: self.name(0), destination: self.name(1) }
    }

    pub fn write(&self) -> Action {
        Action::Write { pin: self.name(0), value: self.literal(1) }
    }

    pub fn force(&self) -> Action {
        Action::Force { pin: self.name(0), value: self.literal(1) }
    }

    /// On the device if the method has no inputs. An empty name never stands for it.
    pub fn operate(&self, operation: Operation) -> Action {
        Action::Operate { operation, name: self.inputs.first().map(|_| self.name(0)) }
    }
}

pub fn json(value: &impl serde::Serialize) -> Variant {
    serde_json::to_string(value).map_or(Variant::Empty, Variant::from)
}

pub fn strings(texts: impl IntoIterator<Item = impl Into<opcua::types::UAString>>) -> Variant {
    let texts: Vec<_> = texts.into_iter().map(|own| Variant::String(own.into())).collect();
    (VariantScalarTypeId::String, texts).into()
}

/// The value of an `InputArguments` or `OutputArguments` property.
pub fn arguments(parameters: &[Parameter]) -> Variant {
    let argument = |&(name, data_type, is_array, description): &Parameter| {
        ExtensionObject::from_message(Argument {
            name: name.into(),
            data_type: data_type.into(),
            value_rank: if is_array { 1 } else { -1 },
            array_dimensions: is_array.then(|| vec![0]),
            description: description.into(),
        })
    };
    parameters.iter().map(argument).collect::<Vec<_>>().into()
}
