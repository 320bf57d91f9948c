//! Makes a connection between two containers from a `PUBLISH` and a `SUBSCRIBE` block.
//!
//! Each event output gets one such *bridge* to each container. A datum goes with the event that
//! publishes it, so that the two arrive together. One that has no such event, or several, gets a
//! bridge of its own.

use std::sync::Arc;

use bumpless_model::Span;
use bumpless_model::block::BlockType;
use bumpless_model::network::{Connection, Instance, Network, Parameter};
use bumpless_model::project::START_BLOCK;
use bumpless_model::st::{Name, TypeSpec, Variable};
use indexmap::IndexMap;
use rustc_hash::{FxHashMap, FxHashSet};

use super::Loader;
use super::node::Fields;
use crate::{codes, parse_value};

/// Where a device receives, unless it says otherwise.
const DEFAULT_ADDRESS: &str = "127.0.0.1:62000";
/// How many ports from its address on a device may use.
pub(super) const PORTS: u16 = 1000;

/// The indices of a device and of its container.
pub(super) type Place = (usize, usize);

/// Its ends are named as within their containers.
pub(super) struct Crossing {
    pub from: Place,
    pub to: Place,
    pub connection: Connection,
}

#[derive(Default)]
struct Bridge {
    /// The event outputs that send.
    senders: Vec<String>,
    /// The event inputs that its arrival fires.
    receivers: Vec<String>,
    /// Each data output, with the inputs that it feeds.
    data: IndexMap<String, Vec<String>>,
    span: Span,
}

/// The containers, and the output that the bridge is named for.
type Key = (Place, Place, String);

enum Pin {
    Event,
    /// With the event outputs that publish it, and its type unless that is generic.
    Data(Vec<String>, Option<String>),
}

/// A hash that is the same in every release, since devices of several must agree on their ports.
fn fnv(text: &str) -> u32 {
    text.bytes().fold(0x811c_9dc5, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193))
}

fn plain_type(variable: &Variable) -> Option<String> {
    let TypeSpec::Named(name) = &variable.type_spec else { return None };
    let name = name.text.rsplit("::").next()?.to_ascii_uppercase();
    (!name.starts_with("ANY")).then_some(name)
}

impl Loader<'_> {
    /// The project's own `connections`.
    pub fn crossings(&mut self, fields: &Fields<'_>) {
        for text in self.list(fields, "connections") {
            let Some(Connection { source, destination, span }) = self.connection(text) else {
                continue;
            };
            let (Some((from, source)), Some((to, destination))) =
                (self.end(&source, &span), self.end(&destination, &span))
            else {
                continue;
            };
            let connection = Connection { source, destination, span };
            if from == to {
                self.network_at(from).connections.push(connection);
            } else {
                self.crossings.push(Crossing { from, to, connection });
            }
        }
    }

    fn end(&mut self, path: &str, span: &Span) -> Option<(Place, String)> {
        let devices = &self.project.devices;
        let inside = |name: &str, path| str::strip_prefix(path, name)?.strip_prefix('.');
        let found = devices.iter().enumerate().find_map(|(device, own)| {
            let path = if devices.len() == 1 {
                inside(&own.name, path).unwrap_or(path)
            } else {
                inside(&own.name, path)?
            };
            (own.containers.iter().enumerate()).find_map(|(at, own)| {
                Some(((device, at), inside(&own.name.text, path)?.to_owned()))
            })
        });
        if found.is_none() {
            let form = if devices.len() == 1 { "" } else { "Device." };
            let help = format!("write {form}Container.Block.PIN");
            self.report(codes::BAD_BRIDGE, span, format!("{path} is in no container"), &help);
        }
        found
    }

    fn network_at(&mut self, (device, container): Place) -> &mut Network {
        &mut self.project.devices[device].containers[container].network
    }

    /// With `is_strict`, a connection that cannot be made is an error, and else a warning.
    pub fn build_bridges(&mut self, is_strict: bool) {
        let crossings = std::mem::take(&mut self.crossings);
        let places: FxHashSet<_> = crossings.iter().flat_map(|own| [own.from, own.to]).collect();
        let mut types = FxHashMap::default();
        for place in places {
            for block in &self.project.devices[place.0].containers[place.1].network.blocks {
                let found = self.catalog.block(&block.type_name, &block.scope).ok();
                types.insert((place, block.name.text.clone()), found);
            }
        }
        let (mut bridges, mut data) = (IndexMap::<Key, Bridge>::new(), Vec::new());
        for Crossing { from, to, connection } in crossings {
            match judge(&types, (from, to), &connection) {
                Ok(Pin::Event) => {
                    let Connection { source, destination, span } = connection;
                    let fresh =
                        || Bridge { senders: vec![source.clone()], span, ..Bridge::default() };
                    bridges
                        .entry((from, to, source.clone()))
                        .or_insert_with(fresh)
                        .receivers
                        .push(destination);
                }
                Ok(Pin::Data(events, _)) => data.push((from, to, connection, events)),
                Err(why) => {
                    let Connection { source, destination, span } = &connection;
                    let message =
                        format!("{source} cannot reach {destination} in another container: {why}");
                    let code = if is_strict { codes::BAD_BRIDGE } else { codes::CROSSING };
                    self.report(code, span, message, "connect an event, or data of one type");
                }
            }
        }
        for (from, to, Connection { source, destination, span }, events) in data {
            let mut carriers =
                events.iter().filter(|own| bridges.contains_key(&(from, to, (*own).clone())));
            let name = match (carriers.next(), carriers.next()) {
                (Some(only), None) => only.clone(),
                _ => source.clone(),
            };
            let fresh = || Bridge { senders: events, span, ..Bridge::default() };
            let bridge = bridges.entry((from, to, name)).or_insert_with(fresh);
            bridge.data.entry(source).or_default().push(destination);
        }
        // Data that travel alone go first.
        bridges.sort_by_key(|_, own| !own.receivers.is_empty());
        let mut taken = FxHashSet::default();
        bridges.into_iter().for_each(|(key, bridge)| self.build(key, bridge, &mut taken));
    }

    /// The number is made from names, so it stays when other connections come and go.
    fn build(&mut self, (from, to, output): Key, bridge: Bridge, taken: &mut FxHashSet<u16>) {
        let devices = &self.project.devices;
        let name = |(device, at): Place| {
            format!("{}.{}", devices[device].name, devices[device].containers[at].name)
        };
        let first =
            (fnv(&format!("{}.{output}>{}", name(from), name(to))) % u32::from(PORTS)) as u16;
        let Some(number) =
            (0..PORTS).map(|step| (first + step) % PORTS).find(|own| taken.insert(*own))
        else {
            let message = format!("a system has at most {PORTS} bridges between containers");
            return self.report(codes::LIMIT, &bridge.span, message, "send structs");
        };
        let address = devices[to.0].receives.as_deref().unwrap_or(DEFAULT_ADDRESS);
        let (host, port) = address.rsplit_once(':').unwrap_or_default();
        let id = match from.0 == to.0 {
            true => format!("'loc[bridge{number}]'"),
            false => format!("'{host}:{}'", port.parse().unwrap_or(0u16).saturating_add(number)),
        };
        // Another ID makes another block, since an open link keeps the one that it has.
        let suffix = format!("{number}_{:04x}", fnv(&id) & 0xffff);
        let (span, count) = (&bridge.span, bridge.data.len());
        let (publisher, subscriber) = (format!("Send{suffix}"), format!("Receive{suffix}"));
        let wire = |source: String, destination: String| Connection {
            source,
            destination,
            span: span.clone(),
        };
        for (place, name, kind) in [(from, &publisher, "PUBLISH"), (to, &subscriber, "SUBSCRIBE")] {
            let parameter = |(pin, value): (&str, &str)| Parameter {
                pin: Name::new(pin, span.clone()),
                value: parse_value(value, span.clone()),
            };
            let network = self.network_at(place);
            network.blocks.push(Instance {
                name: Name::new(name, span.clone()),
                type_name: Name::new(format!("{kind}_{count}"), span.clone()),
                scope: Arc::default(),
                parameters: [("QI", "TRUE"), ("ID", &id)].map(parameter).into(),
            });
            network
                .connections
                .insert(0, wire(format!("{START_BLOCK}.COLD"), format!("{name}.INIT")));
        }
        for (pin, (output, inputs)) in (1..).zip(bridge.data) {
            self.network_at(from).connections.push(wire(output, format!("{publisher}.SD_{pin}")));
            let feeds = inputs.into_iter().map(|own| wire(format!("{subscriber}.RD_{pin}"), own));
            self.network_at(to).connections.extend(feeds);
        }
        let sends = bridge.senders.into_iter().map(|own| wire(own, format!("{publisher}.REQ")));
        self.network_at(from).connections.extend(sends);
        let fires = bridge.receivers.into_iter().map(|own| wire(format!("{subscriber}.IND"), own));
        self.network_at(to).connections.extend(fires);
    }
}

type Types = FxHashMap<(Place, String), Option<Arc<BlockType>>>;

fn pin(types: &Types, place: Place, end: &str, is_source: bool) -> Result<Pin, String> {
    let (block, name) = end.rsplit_once('.').unwrap_or_default();
    if block == START_BLOCK && is_source {
        return Ok(Pin::Event);
    }
    let found = types.get(&(place, block.to_owned())).ok_or(format!("{block} is no block"))?;
    let interface = &found.as_ref().ok_or(format!("the type of {block} is unknown"))?.interface;
    let (events, data) = match is_source {
        true => (&interface.event_outputs, &interface.outputs),
        false => (&interface.event_inputs, &interface.inputs),
    };
    if events.iter().any(|own| own.name.is(name)) {
        return Ok(Pin::Event);
    }
    let kind = if is_source { "output" } else { "input" };
    let variable = data
        .iter()
        .find(|own| own.name.is(name))
        .ok_or(format!("{end} is no event or data {kind}"))?;
    let carriers = events.iter().filter(|own| own.with.iter().any(|own| own.is(name)));
    Ok(Pin::Data(
        carriers.map(|own| format!("{block}.{}", own.name)).collect(),
        plain_type(variable),
    ))
}

/// The source's pin, if the connection can be bridged.
fn judge(types: &Types, (from, to): (Place, Place), own: &Connection) -> Result<Pin, String> {
    match (pin(types, from, &own.source, true)?, pin(types, to, &own.destination, false)?) {
        (Pin::Event, Pin::Event) => Ok(Pin::Event),
        (Pin::Data(events, _), _) if events.is_empty() => Err("no event publishes it".into()),
        (Pin::Data(_, Some(one)), Pin::Data(_, Some(other))) if one != other => {
            Err(format!("one is {one}, and the other {other}"))
        }
        (source @ Pin::Data(..), Pin::Data(..)) => Ok(source),
        _ => Err("one is an event, and the other is data".into()),
    }
}
