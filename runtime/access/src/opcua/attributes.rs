//! Reading nodes. Everything here may block.

use std::collections::HashSet;

use bumpless_model::command::{Reading, RunState};
use bumpless_model::supervision::PinKind;
use opcua::nodes::EventNotifier;
use opcua::server::address_space::AccessLevel;
use opcua::types::{AttributeId, DataValue, DateTime, LocalizedText, NodeId, StatusCode, Variant};

use super::figures::Snapshot;
use super::sampler::TICK_MS;
use super::space::Space;
use super::tree::{Kind, Live, Node};
use super::types::{self, rank, shape};
use super::variant::variant;
use super::write::role_to_write;
use super::{MANAGER, MAX_ARRAY, OWN, STATUS, VARIABLES, text_of};
use crate::security::Role;

/// The most bytes of one value, and of all values in one request.
pub const MAX_VALUE: usize = MAX_ARRAY;
pub const MAX_VALUES: usize = 8 * MAX_VALUE;

type Read = Result<(Variant, StatusCode), StatusCode>;

impl Space {
    /// Reads variables with one call of the device, each with its quality.
    pub fn sample(
        &self,
        wanted: &[(&str, Live)],
    ) -> Vec<Result<(Reading, StatusCode), StatusCode>> {
        if wanted.is_empty() {
            return Vec::new();
        }
        let mut room = MAX_VALUES;
        let fits = |(_, live): &(&str, Live)| {
            let size = Some(live.data_type.size()).filter(|size| *size <= room.min(MAX_VALUE));
            size.map(|size| room -= size).is_some()
        };
        let fits: Vec<bool> = wanted.iter().map(fits).collect();
        let fitting = wanted.iter().zip(&fits).filter(|(_, fits)| **fits);
        let paths: Vec<_> = fitting
            .flat_map(|((path, live), _)| [Some(*path), live.qualifier.as_deref()])
            .flatten()
            .collect();
        let (mut readings, mut halted) =
            (self.device.read(&paths).into_iter(), self.device.states());
        halted.retain(|(_, state)| matches!(state, RunState::Stopped | RunState::Killed));
        let judge = |((path, live), fits): (&(&str, Live), bool)| {
            fits.then_some(()).ok_or(StatusCode::BadEncodingLimitsExceeded)?;
            let reading = readings.next().flatten();
            let qualifier = live.qualifier.as_ref().and_then(|_| readings.next()?);
            let is_cut_off =
                matches!(qualifier, Some(Reading::Data { value, .. }) if value.bytes == [0]);
            let is_halted = halted.iter().any(|(name, _)| path.split('.').next() == Some(name));
            let quality = match reading {
                Some(Reading::Data { forced: true, .. }) => StatusCode::GoodLocalOverride,
                _ if is_halted => StatusCode::UncertainLastUsableValue,
                _ if is_cut_off => StatusCode::UncertainNoCommunicationLastUsableValue,
                _ => StatusCode::Good,
            };
            Ok((reading.ok_or(StatusCode::BadNodeIdUnknown)?, quality))
        };
        wanted.iter().zip(fits).map(judge).collect()
    }

    /// One result for each item, with both timestamps.
    pub fn read(&self, role: Role, items: &[(NodeId, AttributeId)]) -> Vec<DataValue> {
        let tree = self.tree();
        let nodes: Vec<_> = items.iter().map(|(id, _)| tree.find(id)).collect();
        let live = items.iter().zip(&nodes).filter_map(|((id, attribute), node)| {
            match &node.as_ref()?.kind {
                Kind::Live(live) if *attribute == AttributeId::Value => {
                    Some((text_of(id, OWN), live.clone()))
                }
                _ => None,
            }
        });
        let mut samples = self.sample(&live.collect::<Vec<_>>()).into_iter();
        let (now, snapshot, mut given) =
            (Some(DateTime::now()), Snapshot::new(&*self.device), HashSet::new());
        let mut room = MAX_VALUES;
        let mut read = |id: &NodeId, attribute, node: &Node| -> Read {
            match (&node.kind, attribute) {
                (Kind::Live(_), AttributeId::Value) => {
                    match samples.next().ok_or(StatusCode::BadInternalError)?? {
                        (Reading::Data { value, .. }, quality) => {
                            Ok((variant(value.as_ref()), quality))
                        }
                        (Reading::Event { count, .. }, quality) => Ok((count.into(), quality)),
                    }
                }
                (Kind::BoardVariable(shape, _), AttributeId::Value) => {
                    room = room
                        .checked_sub(shape.size())
                        .ok_or(StatusCode::BadEncodingLimitsExceeded)?;
                    self.board.read(id).ok_or(StatusCode::BadNodeIdUnknown)
                }
                // These may be large, so a request gets each once.
                (Kind::Figure(_), AttributeId::Value)
                    if [STATUS, VARIABLES].contains(&text_of(id, OWN))
                        && !given.insert(id.clone()) =>
                {
                    Err(StatusCode::BadEncodingLimitsExceeded)
                }
                (Kind::Figure(own), AttributeId::Value) => {
                    (own.read)(&snapshot).ok_or(StatusCode::BadNodeIdUnknown)
                }
                _ => fixed(id, node, attribute, role)
                    .map(|value| (value, StatusCode::Good))
                    .ok_or(StatusCode::BadAttributeIdInvalid),
            }
        };
        let results = items.iter().zip(&nodes).map(|((id, attribute), node)| {
            let outcome = node
                .as_ref()
                .ok_or(StatusCode::BadNodeIdUnknown)
                .and_then(|own| read(id, *attribute, own));
            let (value, status) =
                outcome.map_or_else(|bad| (None, bad), |(value, status)| (Some(value), status));
            let (status, empty) = (Some(status), DataValue::null());
            DataValue { value, status, source_timestamp: now, server_timestamp: now, ..empty }
        });
        results.collect()
    }
}

/// An attribute that needs no look at the device.
fn fixed(id: &NodeId, node: &Node, attribute: AttributeId, role: Role) -> Option<Variant> {
    Some(match (attribute, &node.kind) {
        (AttributeId::NodeId, _) => id.clone().into(),
        (AttributeId::NodeClass, kind) => (kind.class() as i32).into(),
        (AttributeId::BrowseName, _) => node.name.clone().into(),
        (AttributeId::DisplayName, _) => LocalizedText::from(node.name.name.as_ref()).into(),
        (AttributeId::Description, kind) => LocalizedText::from(description(kind)).into(),
        (AttributeId::WriteMask | AttributeId::UserWriteMask, _) => 0u32.into(),
        (AttributeId::EventNotifier, Kind::Object(_)) if text_of(id, OWN) == MANAGER => {
            EventNotifier::SUBSCRIBE_TO_EVENTS.bits().into()
        }
        (AttributeId::EventNotifier, Kind::Object(_)) => 0u8.into(),
        (AttributeId::IsAbstract, Kind::ObjectType | Kind::DataType(_)) => false.into(),
        (AttributeId::DataTypeDefinition, Kind::DataType(named)) => types::definition(named)?,
        (AttributeId::Executable, Kind::Method(_) | Kind::BoardMethod) => true.into(),
        (AttributeId::UserExecutable, Kind::BoardMethod) => (role >= Role::Operator).into(),
        (AttributeId::UserExecutable, Kind::Method(method)) => (role >= method.role).into(),
        (AttributeId::Value, Kind::Property(property)) => property.value.clone(),
        (_, kind) => return of_variable(kind, attribute, role),
    })
}

fn description(kind: &Kind) -> String {
    match kind {
        Kind::Live(Live { kind, data_type, .. }) => match kind {
            PinKind::EventInput => "Event input, as its count".into(),
            PinKind::EventOutput => "Event output, as its count".into(),
            PinKind::Input => format!("Input of type {data_type}"),
            PinKind::Output => format!("Output of type {data_type}"),
            PinKind::InOut => format!("In-out of type {data_type}"),
            PinKind::Internal | PinKind::Kept => format!("Variable of type {data_type}"),
        },
        Kind::Method(method) => method.description.into(),
        Kind::Figure(figure) => figure.description.into(),
        _ => String::new(),
    }
}

fn of_variable(kind: &Kind, attribute: AttributeId, role: Role) -> Option<Variant> {
    let open_array = |is_array: bool| vec![0; is_array.into()];
    let (data_type, dimensions, writer) = match kind {
        Kind::Property(own) => (own.data_type.into(), open_array(own.value.is_array()), None),
        Kind::Figure(own) => (own.data_type.into(), open_array(own.is_array), None),
        Kind::Live(own) => {
            (types::type_id(&own.data_type), shape(&own.data_type).1, role_to_write(own))
        }
        Kind::BoardVariable(own, is_writable) => {
            (own.data_type.into(), own.dimensions(), is_writable.then_some(Role::Operator))
        }
        _ => return None,
    };
    let access = |is_writable: bool| {
        let write = if is_writable { AccessLevel::CURRENT_WRITE } else { AccessLevel::empty() };
        (AccessLevel::CURRENT_READ | write).bits().into()
    };
    Some(match attribute {
        AttributeId::DataType => data_type.into(),
        AttributeId::ValueRank => rank(&dimensions).into(),
        AttributeId::ArrayDimensions if dimensions.is_empty() => Variant::Empty,
        AttributeId::ArrayDimensions => dimensions.into(),
        AttributeId::AccessLevel => access(writer.is_some()),
        AttributeId::UserAccessLevel => access(writer.is_some_and(|needed| role >= needed)),
        AttributeId::MinimumSamplingInterval => f64::from(TICK_MS).into(),
        AttributeId::Historizing => false.into(),
        _ => return None,
    })
}
