//! The objects and methods that the profile `OPC UA` of 4diac IDE calls. Each is one command of the
//! management protocol.

use bumpless_formats::management::write_reply;
use bumpless_model::command::Operation::{Kill, Reset, Start, Stop};
use bumpless_model::command::{Action, Command, Reason, Reply};
use bumpless_model::literal::OneLine;
use opcua::types::{DataTypeId, NodeId, StatusCode};

use super::method::{Call, Method, Outputs, Parameter, text};
use super::{LOCAL, MAX_MESSAGE};
use crate::security::Role;

pub const DEVICE: &str = "IEC61499Mgmt";
pub const DEVICE_TYPE: &str = "IEC61499MgmtType";
pub const RESOURCE_TYPE: &str = "ResourceType";

const NAME: Parameter = text("name", "");
const TYPE: Parameter = text("type", "");
const PIN: Parameter = text("pin", "As Block.PIN");
const VALUE: Parameter = text("value", "An IEC 61131-3 literal");
const ENDS: &[Parameter] = &[text("source", PIN.3), text("destination", PIN.3)];

const fn change(
    name: &'static str,
    inputs: &'static [Parameter],
    run: fn(&Call<'_>) -> Outputs,
) -> Method {
    let description = "A command of 4diac IDE";
    Method { name, description, role: Role::Engineer, inputs, outputs: &[], waits: true, run }
}

const fn query(name: &'static str, run: fn(&Call<'_>) -> Outputs) -> Method {
    const ELEMENTS: Parameter = text("elements", "As XML");
    Method { role: Role::Viewer, outputs: &[ELEMENTS], ..change(name, &[], run) }
}

pub static DEVICE_METHODS: [Method; 14] = [
    Method {
        outputs: &[("resource", DataTypeId::NodeId, false, "Its object")],
        ..change("createResource", &[NAME, TYPE], |call| {
            act(call, call.create()).map(|_| vec![resource_id(&call.name(0)).into()])
        })
    },
    // These two name no parameter, since a resource and a device have only one each.
    change("writeResource", &[NAME, VALUE], |call| {
        let action = Action::Write { pin: "OPCUA_Namespace".into(), value: call.literal(1) };
        execute(call, &Command { resource: call.name(0), ..call.command(action) })
            .map(|_| Vec::new())
    }),
    change("writeDevice", &[VALUE], |call| {
        act(call, Action::Write { pin: "MGR_ID".into(), value: call.literal(0) })
    }),
    change("startResource", &[NAME], |call| act(call, call.operate(Start))),
    change("stopResource", &[NAME], |call| act(call, call.operate(Stop))),
    change("resetResource", &[NAME], |call| act(call, call.operate(Reset))),
    change("killResource", &[NAME], |call| act(call, call.operate(Kill))),
    change("deleteResource", &[NAME], |call| act(call, Action::Delete { name: call.name(0) })),
    change("startDevice", &[], |call| act(call, call.operate(Start))),
    change("stopDevice", &[], |call| act(call, call.operate(Stop))),
    change("resetDevice", &[], |call| act(call, call.operate(Reset))),
    change("killDevice", &[], |call| act(call, call.operate(Kill))),
    query("queryResources", |call| elements(call, Action::QueryBlocks)),
    query("readWatches", |call| elements(call, Action::ReadWatches)),
];

pub static RESOURCE_METHODS: [Method; 14] = [
    change("createFB", &[NAME, TYPE], |call| act(call, call.create())),
    change("writeFB", &[PIN, VALUE], |call| act(call, call.write())),
    change("startFB", &[NAME], |call| act(call, call.operate(Start))),
    change("stopFB", &[NAME], |call| act(call, call.operate(Stop))),
    change("resetFB", &[NAME], |call| act(call, call.operate(Reset))),
    change("killFB", &[NAME], |call| act(call, call.operate(Kill))),
    change("deleteFB", &[NAME], |call| act(call, Action::Delete { name: call.name(0) })),
    change("createConnection", ENDS, |call| act(call, call.connect())),
    change("deleteConnection", ENDS, |call| act(call, call.disconnect())),
    change("addWatch", &[PIN], |call| act(call, Action::AddWatch { pin: call.name(0) })),
    change("removeWatch", &[PIN], |call| act(call, Action::RemoveWatch { pin: call.name(0) })),
    change("triggerEvent", &[PIN], |call| act(call, Action::Trigger { pin: call.name(0) })),
    change("forceValue", &[PIN, VALUE], |call| act(call, call.force())),
    change("clearForce", &[PIN], |call| act(call, Action::ClearForce { pin: call.name(0) })),
];

pub fn resource_id(name: &str) -> NodeId {
    NodeId::new(LOCAL, format!("{DEVICE}.{name}"))
}

pub fn resource_of(identifier: &str) -> Option<&str> {
    identifier.strip_prefix(DEVICE)?.strip_prefix('.').filter(|name| !name.is_empty())
}

/// Whether an identifier in [`LOCAL`] is one of these nodes'.
pub fn owns(identifier: &str) -> bool {
    let first = identifier.split('.').next().unwrap_or_default();
    [DEVICE, DEVICE_TYPE, RESOURCE_TYPE].contains(&first)
        || DEVICE_METHODS.iter().chain(&RESOURCE_METHODS).any(|method| method.name == first)
}

/// The code by which the IDE knows a reason.
pub fn status(reason: Reason) -> StatusCode {
    match reason {
        Reason::BadParams => StatusCode::BadInvalidArgument,
        Reason::UnsupportedCommand => StatusCode::BadNotImplemented,
        Reason::UnsupportedType => StatusCode::BadDataTypeIdUnknown,
        Reason::NoSuchObject | Reason::InvalidDestination => StatusCode::BadNotFound,
        Reason::InvalidObject => StatusCode::BadNotSupported,
        Reason::InvalidOperation => StatusCode::BadRequestNotAllowed,
        Reason::InvalidState => StatusCode::BadInvalidState,
        Reason::Overflow => StatusCode::BadTcpNotEnoughResources,
        Reason::NotReady => StatusCode::BadStateNotActive,
    }
}

fn execute(call: &Call<'_>, command: &Command) -> Result<Reply, StatusCode> {
    call.space.device.execute(command).map_err(|refusal| {
        // A status carries only the reason, so the log is where a user learns the cause.
        for diagnostic in &refusal.diagnostics {
            log::warn!("a call is refused with {}: {}", refusal.reason, OneLine(diagnostic));
        }
        status(refusal.reason)
    })
}

fn act(call: &Call<'_>, action: Action) -> Outputs {
    execute(call, &call.command(action)).map(|_| Vec::new())
}

/// The IDE puts the list's own tags around them.
fn elements(call: &Call<'_>, action: Action) -> Outputs {
    let mut list = String::new();
    write_reply(&mut list, &execute(call, &call.command(action))?, MAX_MESSAGE / 2)
        .map_err(status)?;
    let inside = list.split_once('>').and_then(|(_, rest)| rest.rsplit_once('<'));
    Ok(vec![inside.map_or("", |(inside, _)| inside).into()])
}
