//! Clients' writes and calls. Both are an operator's, and go into the audit log.

use std::sync::Arc;

use opcua::server::node_manager::{MethodCall, ParsedWriteValue, WriteNode};
use opcua::types::{AttributeId, StatusCode, Variant};

use crate::opcua::method::{Failure, conclude};
use crate::opcua::space::Space;
use crate::security::{Caller, Role};

/// One entry of the audit log names this many writes.
const NAMED_WRITES: usize = 20;

impl Space {
    /// Returns the writes that are not the board's.
    pub async fn write_board<'a>(
        self: &Arc<Self>,
        caller: &Caller,
        nodes: &'a mut [&mut WriteNode],
    ) -> Result<Vec<&'a mut WriteNode>, StatusCode> {
        let nodes = nodes.iter_mut().map(|node| &mut **node);
        let (ours, rest): (Vec<_>, _) = nodes.partition(|own| self.board.has(&own.value().node_id));
        if !ours.is_empty() {
            let writes: Vec<_> = ours.iter().map(|node| node.value().clone()).collect();
            let caller = caller.clone();
            let statuses = self.run(move |space| space.write_values(&caller, &writes)).await?;
            ours.into_iter().zip(statuses).for_each(|(node, status)| node.set_status(status));
        }
        Ok(rest)
    }

    fn write_values(&self, caller: &Caller, writes: &[ParsedWriteValue]) -> Vec<StatusCode> {
        let refusal = |write: &ParsedWriteValue| match write {
            _ if write.attribute_id != AttributeId::Value => Some(StatusCode::BadNotWritable),
            _ if caller.role < Role::Operator => Some(StatusCode::BadUserAccessDenied),
            _ if write.index_range.has_range() || write.value.status() != StatusCode::Good => {
                Some(StatusCode::BadWriteNotSupported)
            }
            _ => None,
        };
        let empty = Variant::Empty;
        let values = writes.iter().filter(|own| refusal(own).is_none());
        let values = values.map(|own| (&own.node_id, own.value.value.as_ref().unwrap_or(&empty)));
        let mut done = self.board.0.lock().write(&values.collect::<Vec<_>>(), true).into_iter();
        let statuses = writes.iter().filter_map(|own| refusal(own).or_else(|| done.next()));
        let statuses: Vec<_> = statuses.collect();

        let (mut written, mut refused) = (Vec::new(), Vec::new());
        for (write, status) in writes.iter().zip(&statuses) {
            let id = write.node_id.to_string();
            match write.value.value.as_ref().filter(|_| status.is_good()) {
                Some(value) => written.push(format!("{id:.200} := {:.200}", value.to_string())),
                None => refused.push(format!("{id:.200}: {status}")),
            }
        }
        for list in [&mut written, &mut refused].into_iter().filter(|own| own.len() > NAMED_WRITES)
        {
            let more = list.drain(NAMED_WRITES..).count();
            list.push(format!("{more} more"));
        }
        if !written.is_empty() {
            self.guard.record(&caller.actor, "write", written);
        }
        if !refused.is_empty() {
            self.guard.refuse(&caller.actor, "write", refused.join("; "));
        }
        statuses
    }

    /// Returns the calls that are not the board's.
    pub async fn call_board<'a>(
        self: &Arc<Self>,
        caller: &Caller,
        calls: &'a mut [&mut MethodCall],
    ) -> Result<Vec<&'a mut MethodCall>, StatusCode> {
        let mut rest = Vec::new();
        for call in calls {
            let Some(method) = self.board.method(call.object_id(), call.method_id()) else {
                rest.push(&mut **call);
                continue;
            };
            let (caller, id) = (caller.clone(), call.method_id().to_string());
            let admit = move |space: &Space| {
                space.permit(&caller, Role::Operator, &format!("call {id}"))?;
                space.guard.record(&caller.actor, "call", vec![id]);
                Ok(())
            };
            let outcome = match self.run(admit).await? {
                Ok(()) => method.call(call.arguments()).await,
                Err(status) => Err(Failure::Call(status)),
            };
            conclude(call, outcome);
        }
        Ok(rest)
    }
}
