//! Writing variables. Everything here may block.
//!
//! A variable that the project marks writable is process data, and is set at once. Any other is
//! part of the application, so writing it is an engineer's transaction.

use bumpless_formats::parse_value;
use bumpless_model::command::{Action, Command, Reading};
use bumpless_model::supervision::WriteRefusal;
use bumpless_model::{Span, Value};
use opcua::server::node_manager::ParsedWriteValue;
use opcua::types::{AttributeId, StatusCode, Variant};

use super::attributes::{MAX_VALUE, MAX_VALUES};
use super::space::Space;
use super::tree::{Kind, Live, Tree};
use super::{OWN, text_of, variant};
use crate::security::{Caller, Role};

const FORCED: StatusCode = StatusCode::BadRequestNotAllowed;
/// One entry of the audit log names this many refused writes.
const NAMED_REFUSALS: usize = 20;

/// `None` if nobody may.
pub fn role_to_write(live: &Live) -> Option<Role> {
    live.is_writable().then_some(if live.is_marked { Role::Operator } else { Role::Engineer })
}

/// The value, and whether its variable is marked. `room` is what the request may still hold.
fn check(
    tree: &Tree,
    role: Role,
    write: &ParsedWriteValue,
    room: &mut usize,
) -> Result<(Value, bool), StatusCode> {
    let node = tree.find(&write.node_id).ok_or(StatusCode::BadNodeIdUnknown)?;
    let (Kind::Live(live), AttributeId::Value) = (&node.kind, write.attribute_id) else {
        return Err(StatusCode::BadNotWritable);
    };
    if role < role_to_write(live).ok_or(StatusCode::BadNotWritable)? {
        return Err(StatusCode::BadUserAccessDenied);
    }
    if write.index_range.has_range() || write.value.status() != StatusCode::Good {
        return Err(StatusCode::BadWriteNotSupported);
    }
    let left =
        room.checked_sub(live.data_type.size()).filter(|_| live.data_type.size() <= MAX_VALUE);
    *room = left.ok_or(StatusCode::BadEncodingLimitsExceeded)?;
    let value =
        variant::value(write.value.value.as_ref().unwrap_or(&Variant::Empty), &live.data_type)?;
    Ok((value, live.is_marked))
}

impl Space {
    /// Whether any of these may have to wait for a transaction.
    pub fn needs_transaction(&self, role: Role, writes: &[ParsedWriteValue]) -> bool {
        let tree = self.tree();
        role == Role::Engineer
            && writes.iter().any(|own| tree.live(&own.node_id).is_some_and(|own| !own.is_marked))
    }

    pub fn write(&self, caller: &Caller, writes: &[ParsedWriteValue]) -> Vec<StatusCode> {
        let (_acting, tree, mut room) = (caller.actor.act(), self.tree(), MAX_VALUES);
        let checked: Vec<_> = (writes.iter())
            .map(|own| (text_of(&own.node_id, OWN), check(&tree, caller.role, own, &mut room)))
            .collect();
        let marked: Vec<_> = (checked.iter())
            .filter_map(|(path, own)| {
                own.as_ref().ok().filter(|own| own.1).map(|own| (*path, &own.0))
            })
            .collect();
        let mut outcomes = self.device.write(&marked).into_iter();
        let mut refusals = Vec::new();
        let finish = |(path, checked): &(&str, Result<(Value, bool), StatusCode>)| {
            let status = match checked {
                Err(status) => *status,
                Ok((_, false)) if self.is_forced(path) => FORCED,
                // The transaction has its own entry in the audit log.
                Ok((value, false)) => return self.change(path, value),
                Ok((_, true)) => match outcomes.next() {
                    Some(Ok(())) => return StatusCode::Good,
                    Some(Err(WriteRefusal::Forced)) => FORCED,
                    // A swap has come in between.
                    Some(Err(WriteRefusal::NotMarked)) => StatusCode::BadUserAccessDenied,
                    Some(Err(WriteRefusal::OtherType)) => StatusCode::BadTypeMismatch,
                    Some(Err(WriteRefusal::Unknown)) | None => StatusCode::BadNodeIdUnknown,
                },
            };
            let why = if status == FORCED { "it is forced".into() } else { status.to_string() };
            refusals.push(format!("{path:.200}: {why}"));
            status
        };
        let statuses = checked.iter().map(finish).collect();
        if !refusals.is_empty() {
            let more = refusals.drain(NAMED_REFUSALS.min(refusals.len())..).count();
            refusals.extend((more > 0).then(|| format!("{more} more")));
            self.guard.refuse(&caller.actor, "write", refusals.join("; "));
        }
        statuses
    }

    fn is_forced(&self, path: &str) -> bool {
        matches!(self.device.read(&[path])[..], [Some(Reading::Data { forced: true, .. })])
    }

    fn change(&self, path: &str, value: &Value) -> StatusCode {
        let value = parse_value(&value.to_string(), Span::default());
        let action = Action::Write { pin: path.to_owned(), value };
        let command = Command { resource: String::new(), action, span: Span::default() };
        if self.device.apply(&[command]).accepted {
            StatusCode::Good
        } else {
            StatusCode::BadConfigurationError
        }
    }
}
