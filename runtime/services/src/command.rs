//! Blocks that manage their own device: `MANAGER` (IEC 61499-1, 6.3.2), 4diac's reconfiguration
//! blocks and `STEST_END`.
//!
//! A change is a transaction, which needs the calling container between two blocks. So it runs on a
//! worker, and the block confirms afterwards.

use std::sync::Arc;

use bumpless_engine::service::{Block, Service, ServiceSpec};
use bumpless_formats::management::{MAX_MESSAGE, parse_object, write_reply};
use bumpless_formats::parse_value;
use bumpless_model::command::{Action, Command, Operation, Reason, Refusal, Reply};
use bumpless_model::literal::OneLine;
use bumpless_model::supervision::Actor;
use bumpless_model::{DataType, Diagnostic, Generic, Span};

use crate::pins::{Find, Pins, Qualifiers};
use crate::relay::{Call, Confirmed, Relay};
use crate::{Context, Created, Services};

/// The values of `CMD`, in the order of their numbers (IEC 61499-1, table 6).
const COMMANDS: [&str; 9] =
    ["CREATE", "DELETE", "START", "STOP", "READ", "WRITE", "KILL", "QUERY", "RESET"];

/// A block as the origin of commands.
struct Caller {
    context: Arc<Context>,
    path: String,
    span: Span,
}

impl Caller {
    fn new(services: &Services, spec: &ServiceSpec<'_>) -> Self {
        Self { context: services.context.clone(), path: spec.full_path(), span: spec.span.clone() }
    }

    /// Several actions happen whole or not at all.
    fn submit(&self, resource: &str, actions: Vec<Action>) -> Result<Reply, Reason> {
        let device = self.context.device().ok_or(Reason::NotReady)?;
        let _acting = Actor::block(&self.path).act();
        let command =
            |action| Command { resource: resource.into(), action, span: self.span.clone() };
        match &*actions.into_iter().map(command).collect::<Vec<_>>() {
            [command] => device.execute(command).map_err(|refusal| self.refused(refusal)),
            commands => match device.apply(commands) {
                report if report.accepted => Ok(Reply::Done),
                report => {
                    let diagnostics = report.diagnostics;
                    Err(self.refused(Refusal { reason: Reason::InvalidOperation, diagnostics }))
                }
            },
        }
    }

    /// `STATUS` carries only the reason, so the log is where a user learns the cause.
    fn refused(&self, Refusal { reason, diagnostics }: Refusal) -> Reason {
        for diagnostic in diagnostics {
            log::warn!(
                "{}",
                OneLine(format_args!("{}: refused with {reason}: {diagnostic}", self.path))
            );
        }
        reason
    }
}

fn confirm<T>(qualifiers: Qualifiers, pins: &mut Pins, outcome: Result<T, Reason>) {
    match outcome {
        Ok(_) => qualifiers.set(pins, true, "RDY"),
        Err(reason) => qualifiers.set(pins, false, &reason.to_string()),
    }
}

pub fn manager(services: &Services, spec: &ServiceSpec<'_>) -> Created {
    let (caller, qualifiers) = (Caller::new(services, spec), Qualifiers::find(spec)?);
    let fits = |found: &DataType| found.is(Generic::String) || found.is(Generic::Int);
    let cmd = spec.pin_of("CMD", "string or integer pin", fits)?;
    let (object, dst, result) = (spec.text("OBJECT")?, spec.text("DST")?, spec.text("RESULT")?);
    let request = move |pins: &Pins| {
        let (number, given) = (pins.0[cmd].as_ref().bits(), &pins.0[cmd]);
        let action = match COMMANDS.get(number as usize) {
            _ if given.data_type.is(Generic::String) => pins.text(cmd),
            Some(name) => (*name).to_owned(),
            None => given.to_string(),
        };
        let command = parse_object(pins.text(dst).trim(), &action, &pins.text(object));
        let command = command.map_err(|refusal| caller.refused(refusal))?;
        let mut text = String::new();
        let reply = caller.submit(&command.resource, vec![command.action])?;
        write_reply(&mut text, &reply, MAX_MESSAGE).map(|()| text)
    };
    let task = move |call, pins: &mut Pins| match (call, pins.flag(qualifiers.qi)) {
        (Call::Init, true) => qualifiers.set(pins, true, "RDY"),
        (Call::Init, false) => qualifiers.set(pins, false, "LOCAL_TERMINATION"),
        (Call::Request, enabled) => {
            let outcome = if enabled { request(pins) } else { Err(Reason::NotReady) };
            let fitting = |text: String| pins.set_text(result, &text).then_some(());
            let outcome = outcome.map(fitting).and_then(|fits| fits.ok_or(Reason::Overflow));
            if outcome.is_err() {
                pins.set_text(result, "");
            }
            confirm(qualifiers, pins, outcome);
        }
        (Call::Release | Call::Resume, _) => {}
    };
    Confirmed::create(&services.commands, spec, &[Call::Init, Call::Request], task)
}

/// Makes a block's actions from the texts of its inputs.
type Actions = fn(&[String]) -> Vec<Action>;

fn connect(ends: &[String]) -> Action {
    Action::Connect { source: ends[..2].join("."), destination: ends[2..4].join(".") }
}

fn disconnect(ends: &[String]) -> Action {
    Action::Disconnect { source: ends[..2].join("."), destination: ends[2..4].join(".") }
}

fn operate(operation: Operation, texts: &[String]) -> Vec<Action> {
    vec![Action::Operate { operation, name: Some(texts[0].clone()) }]
}

/// The inputs of each reconfiguration block, besides `QI` and `DST`, and what it does with them.
fn family_member(type_name: &str) -> Option<(&'static str, Actions)> {
    const ENDS: &str = "SRC_FB SRC_FB_OUT DST_FB DST_FB_IN";
    Some(match type_name.to_ascii_uppercase().as_str() {
        "ST_CREATE_FB" => ("FB_NAME FB_TYPE", |texts| {
            vec![Action::Create { name: texts[0].clone(), type_name: texts[1].clone() }]
        }),
        "ST_DEL_FB" => ("FB_NAME", |texts| vec![Action::Delete { name: texts[0].clone() }]),
        "ST_CREATE_CONN" => (ENDS, |ends| vec![connect(ends)]),
        "ST_DEL_CONN" => (ENDS, |ends| vec![disconnect(ends)]),
        "ST_REC_CONN" => (
            "OLD_SRC_FB OLD_SRC_FB_OUT OLD_DST_FB OLD_DST_FB_IN \
             NEW_SRC_FB NEW_SRC_FB_OUT NEW_DST_FB NEW_DST_FB_IN",
            |ends| vec![disconnect(ends), connect(&ends[4..])],
        ),
        "ST_SET_PARM" => ("ELEM_NAME ELEM_DATA_IN PARM_VAL", |texts| {
            let value = parse_value(&texts[2], Span::default());
            vec![Action::Write { pin: texts[..2].join("."), value }]
        }),
        "EC_SET_EVT" => {
            ("FB_NAME FB_EVENT_IO", |texts| vec![Action::Trigger { pin: texts.join(".") }])
        }
        "EC_START_ELEM" => ("ELEM_NAME", |texts| operate(Operation::Start, texts)),
        "EC_STOP_ELEM" => ("ELEM_NAME", |texts| operate(Operation::Stop, texts)),
        "EC_KILL_ELEM" => ("ELEM_NAME", |texts| operate(Operation::Kill, texts)),
        _ => return None,
    })
}

pub fn reconfiguration(services: &Services, spec: &ServiceSpec<'_>) -> Created {
    let (names, actions) = family_member(&spec.code.type_name).ok_or_else(|| {
        let message = format!("`{}` is none of the reconfiguration blocks", spec.code.type_name);
        Diagnostic::error("E0652", spec.span, message).help("use MANAGER for other commands")
    })?;
    let inputs: Vec<_> = names.split(' ').map(|name| spec.text(name)).collect::<Result<_, _>>()?;
    let (caller, qualifiers) = (Caller::new(services, spec), Qualifiers::find(spec)?);
    let dst = spec.text("DST")?;
    let task = move |call, pins: &mut Pins| match call {
        Call::Request if pins.flag(qualifiers.qi) => {
            let texts: Vec<_> = inputs.iter().map(|&pin| pins.text(pin)).collect();
            confirm(qualifiers, pins, caller.submit(&pins.text(dst), actions(&texts)));
        }
        Call::Request => qualifiers.set(pins, false, "Not Ready"),
        _ => {}
    };
    Confirmed::create(&services.commands, spec, &[Call::Request], task)
}

struct End(Relay);

pub fn end(services: &Services, spec: &ServiceSpec<'_>) -> Created {
    let caller = Caller::new(services, spec);
    Ok(Box::new(End(Relay::new(&services.commands, spec, move |_, _: &mut Pins| {
        // There is no event to confirm with, and a refusal is logged.
        let _ = caller.submit("", vec![Action::Operate { operation: Operation::Kill, name: None }]);
    }))))
}

impl Service for End {
    fn on_event(&mut self, _: usize, block: &mut dyn Block) {
        // A full ring holds this very request already.
        self.0.send(Call::Request, None, block);
    }
}
