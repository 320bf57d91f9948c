//! Events: changes, faults, misses, and changes of the address space.
//!
//! Faults and misses come from the containers' counters, so a flood of them costs a container
//! nothing, and none goes uncounted.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use bumpless_model::report::{AuditEntry, ContainerStatus, Counters};
use bumpless_model::supervision::{BlockOutline, Outline};
use opcua::crypto::random;
use opcua::nodes::{BaseEventType, DefaultTypeTree, Event, EventField};
use opcua::server::SubscriptionCache;
use opcua::types::{
    AttributeId, DataTypeId, DateTime, ExtensionObject, ModelChangeStructureDataType,
    ModelChangeStructureVerbMask as Verb, NodeClass, NodeId, NumericRange, ObjectId, ObjectTypeId,
    QualifiedName, Variant,
};
use tokio::sync::mpsc;

use super::space::{Space, Version};
use super::tree::object_type_id;
use super::{MANAGER, OWN, own};

/// A name, and the fields beyond those of every event.
type EventType = (&'static str, &'static [(&'static str, DataTypeId)]);

const CHANGE: EventType = (
    "ChangeEventType",
    &[
        ("Action", DataTypeId::String),
        ("Accepted", DataTypeId::Boolean),
        ("Version", DataTypeId::UInt64),
        ("User", DataTypeId::String),
    ],
);
const FAULT: EventType = ("FaultEventType", &[("Faults", DataTypeId::UInt64)]);
const MISS: EventType = (
    "MissEventType",
    &[
        ("MissedCycles", DataTypeId::UInt64),
        ("DeadlineMisses", DataTypeId::UInt64),
        ("Overruns", DataTypeId::UInt64),
    ],
);
pub const TYPES: [EventType; 3] = [CHANGE, FAULT, MISS];

const COMMON_FIELDS: [&str; 9] = [
    "EventId",
    "EventType",
    "SourceNode",
    "SourceName",
    "Time",
    "ReceiveTime",
    "LocalTime",
    "Message",
    "Severity",
];
/// Entries of the audit log that change nothing in the application, and are not for every viewer.
const UNANNOUNCED: [&str; 5] = ["plan", "login", "access", "write", "cancel"];
const POLL: Duration = Duration::from_millis(100);
const WAITING_ENTRIES: usize = 1024;
/// Past this, the event only says that the model has changed.
const MAX_CHANGES: usize = 1000;

struct Notice {
    base: BaseEventType,
    fields: Vec<(&'static str, Variant)>,
}

impl Notice {
    fn new(kind: NodeId, source: (NodeId, &str), severity: u16, message: String) -> Self {
        let base = BaseEventType::new_now(kind, random::byte_string(16), message);
        let base =
            base.set_source_node(source.0).set_source_name(source.1.into()).set_severity(severity);
        Self { base, fields: Vec::new() }
    }

    fn of(
        (name, fields): EventType,
        source: &str,
        severity: u16,
        message: String,
        values: Vec<Variant>,
    ) -> Self {
        let fields = fields.iter().map(|(name, _)| *name).zip(values).collect();
        Self { fields, ..Self::new(object_type_id(name), (own(source), source), severity, message) }
    }
}

impl EventField for Notice {
    fn get_value(
        &self,
        attribute: AttributeId,
        range: &NumericRange,
        path: &[QualifiedName],
    ) -> Variant {
        match self
            .fields
            .iter()
            .find(|(name, _)| matches!(path, [only] if only.name.as_ref() == *name))
        {
            Some((_, value)) => value.range_of(range).unwrap_or_default(),
            None => self.base.get_value(attribute, range, path),
        }
    }
}

impl Event for Notice {
    /// No two types have a field of the same name, so the type that is asked for does not matter.
    fn get_field(
        &self,
        _: &NodeId,
        attribute: AttributeId,
        range: &NumericRange,
        path: &[QualifiedName],
    ) -> Variant {
        self.get_value(attribute, range, path)
    }

    fn time(&self) -> &DateTime {
        &self.base.time
    }

    fn event_type_id(&self) -> &NodeId {
        &self.base.event_type
    }
}

/// The library checks a filter's fields against this, and knows nothing of inheritance.
pub fn register(types: &mut DefaultTypeTree) {
    let mut add = |owner: &NodeId, field: QualifiedName| {
        types.add_type_property(
            &own(format!("Field:{owner}:{}", field.name)),
            owner,
            &[&field],
            NodeClass::Variable,
        );
    };
    let of_the_model =
        [ObjectTypeId::BaseModelChangeEventType, ObjectTypeId::GeneralModelChangeEventType];
    for id in TYPES
        .map(|(name, _)| object_type_id(name))
        .into_iter()
        .chain(of_the_model.map(NodeId::from))
    {
        COMMON_FIELDS.iter().for_each(|field| add(&id, (*field).into()));
    }
    for (name, fields) in TYPES {
        fields
            .iter()
            .for_each(|(field, _)| add(&object_type_id(name), QualifiedName::new(OWN, *field)));
    }
    for (name, _) in TYPES {
        types.add_type_node(
            &object_type_id(name),
            &ObjectTypeId::BaseEventType.into(),
            NodeClass::ObjectType,
        );
    }
}

fn change(entry: &AuditEntry) -> Notice {
    let (result, severity) = if entry.accepted { ("", 200) } else { (" failed", 500) };
    let details = entry.details.iter().take(5).map(|line| format!("; {line}"));
    let message =
        format!("{} by {}{result}{}", entry.action, entry.user, details.collect::<String>());
    let values = vec![
        entry.action.clone().into(),
        entry.accepted.into(),
        entry.version.into(),
        entry.user.clone().into(),
    ];
    Notice::of(CHANGE, MANAGER, severity, message, values)
}

fn troubles(now: &ContainerStatus, before: Counters) -> impl Iterator<Item = Notice> {
    let since =
        |counter: fn(&Counters) -> u64| counter(&now.counters).saturating_sub(counter(&before));
    let faults = since(|own| own.faults);
    let misses @ [cycles, chains, overruns] = [
        since(|own| own.missed_cycles),
        since(|own| own.deadline_misses),
        since(|own| own.overruns),
    ];
    let fault = (faults > 0).then(|| {
        Notice::of(
            FAULT,
            &now.name,
            900,
            now.last_fault.clone().unwrap_or_default(),
            vec![faults.into()],
        )
    });
    let miss = (misses != [0; 3]).then(|| {
        let message = format!(
            "{}: missed cycles {cycles}, late chains {chains}, overruns {overruns}",
            now.name
        );
        Notice::of(MISS, &now.name, 600, message, misses.map(Variant::from).to_vec())
    });
    fault.into_iter().chain(miss)
}

/// Containers, with no outline, and blocks.
fn objects(outline: &Outline) -> HashMap<String, Option<&BlockOutline>> {
    let each = outline.iter().flat_map(|(container, blocks)| {
        let blocks =
            blocks.iter().map(move |block| (format!("{container}.{}", block.path), Some(block)));
        blocks.chain([(container.clone(), None)])
    });
    each.collect()
}

fn differences(old: &Outline, new: &Outline) -> Vec<(String, Verb)> {
    let (old, new) = (objects(old), objects(new));
    let gone = old.keys().filter(|path| !new.contains_key(*path));
    let mut all: Vec<_> = gone.map(|path| (path.clone(), Verb::NodeDeleted)).collect();
    for (path, block) in &new {
        let (Some(Some(before)), Some(block)) = (old.get(path), block) else {
            all.extend((!old.contains_key(path)).then(|| (path.clone(), Verb::NodeAdded)));
            continue;
        };
        let type_in = |block: &'_ BlockOutline, name: &str| {
            block.pins.iter().find(|own| own.name == name).map(|own| own.data_type.clone())
        };
        for pin in before.pins.iter().chain(&block.pins).filter(|_| before != block) {
            let verb = match (type_in(before, &pin.name), type_in(block, &pin.name)) {
                (None, _) => Verb::NodeAdded,
                (_, None) => Verb::NodeDeleted,
                (old, new) if old != new => Verb::DataTypeChanged,
                _ => continue,
            };
            all.push((format!("{path}.{}", pin.name), verb));
        }
    }
    all.sort_by(|a, b| a.0.cmp(&b.0));
    all.dedup();
    all
}

fn model_change(old: &Outline, new: &Outline) -> Option<Notice> {
    let differences = Some(differences(old, new)).filter(|all| !all.is_empty())?;
    let notice = |kind: ObjectTypeId| {
        Notice::new(
            kind.into(),
            (ObjectId::Server.into(), "Server"),
            100,
            "The application's nodes have changed".into(),
        )
    };
    if differences.len() > MAX_CHANGES {
        return Some(notice(ObjectTypeId::BaseModelChangeEventType));
    }
    let changes = differences.into_iter().map(|(path, verb)| {
        let change = ModelChangeStructureDataType {
            affected: own(path),
            verb: verb as u8,
            ..Default::default()
        };
        ExtensionObject::from_message(change)
    });
    let fields = vec![("Changes", changes.collect::<Vec<_>>().into())];
    Some(Notice { fields, ..notice(ObjectTypeId::GeneralModelChangeEventType) })
}

/// The device at one look.
struct Look {
    version: Arc<Version>,
    containers: Vec<ContainerStatus>,
}

impl Look {
    fn new(space: &Space) -> Self {
        Self { containers: space.device.status().containers, version: space.version() }
    }

    fn since(&self, before: &Self) -> Vec<Notice> {
        let is_new = !Arc::ptr_eq(&self.version, &before.version);
        let model =
            is_new.then(|| model_change(&before.version.outline, &self.version.outline)).flatten();
        let troubles = self.containers.iter().flat_map(|now| {
            let earlier = before.containers.iter().find(|own| own.name == now.name);
            troubles(now, earlier.map(|own| own.counters).unwrap_or_default())
        });
        model.into_iter().chain(troubles).collect()
    }
}

pub async fn run(space: Arc<Space>, subscriptions: Arc<SubscriptionCache>) {
    let (sender, mut entries) = mpsc::channel(WAITING_ENTRIES);
    space.device.listen(Box::new(move |entry| {
        if !UNANNOUNCED.contains(&entry.action.as_str()) {
            _ = sender.try_send(change(entry));
        }
    }));
    let (mut census, mut before) = (space.gate.census.subscribe(), None);
    loop {
        // With no client, the containers are left alone.
        if census.borrow().is_empty() {
            before = None;
            _ = census.wait_for(|all| !all.is_empty()).await;
            while entries.try_recv().is_ok() {}
        }
        let look = move |space: &Space| {
            let now = Look::new(space);
            (before.map(|before| now.since(&before)).unwrap_or_default(), now)
        };
        let Ok((found, now)) = space.run(look).await else { return };
        before = Some(now);
        let notices: Vec<_> = std::iter::from_fn(|| entries.try_recv().ok()).chain(found).collect();
        let manager = own(MANAGER);
        subscriptions.notify_events(notices.iter().map(|own| (own as &dyn Event, &manager)));
        tokio::time::sleep(POLL).await;
    }
}
