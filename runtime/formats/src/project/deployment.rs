//! Turns a system's applications and mappings into the containers that 4diac IDE would deploy.
//!
//! All networks are joined into one, so that a sub-application may span resources. That one is
//! flattened and then dealt out. Meanwhile a resource's own blocks are named `Device/Resource.Block`.

use bumpless_model::network::{Connection, Parameter};
use bumpless_model::project::{ContainerSpec, DeviceSpec, START_BLOCK, Settings};
use bumpless_model::st::Name;
use bumpless_model::{Network, Span};
use rustc_hash::{FxHashMap, FxHashSet};

use super::bridges::{Crossing, Place};
use super::{Loader, implied_device};
use crate::xml::system::{Resource, System};
use crate::{codes, flatten};

/// Runs the applications of which nothing is mapped.
const IMPLIED_CONTAINER: &str = "Main";

#[derive(Default)]
struct Deployment {
    devices: Vec<DeviceSpec>,
    /// By the full name of what is mapped, or of a resource.
    places: FxHashMap<String, Place>,
    /// Files before 4diac 3.x repeat a mapped block in its resource. This has the name in the
    /// application for the name there.
    repeated: FxHashMap<(Place, String), String>,
    repeats_unstated: bool,
    whole: Network,
}

impl Deployment {
    /// The innermost mapping counts.
    fn place(&self, name: &str) -> Option<Place> {
        let enclosing = name.rmatch_indices('.').take(64).map(|(at, _)| &name[..at]);
        std::iter::once(name).chain(enclosing).find_map(|own| self.places.get(own).copied())
    }

    fn add_container(&mut self, device: usize, name: Name) -> Place {
        let containers = &mut self.devices[device].containers;
        let (network, settings) = (Network::default(), Settings::for_4diac());
        containers.push(ContainerSpec {
            name,
            network,
            settings,
            deadlines: Vec::new(),
            declared: Default::default(),
        });
        (device, containers.len() - 1)
    }

    fn prefix(&self, (device, container): Place) -> String {
        format!("{}/{}", self.devices[device].name, self.devices[device].containers[container].name)
    }

    fn add_network(&mut self, network: Network) {
        self.whole.blocks.extend(network.blocks);
        self.whole.sub_applications.extend(network.sub_applications);
        self.whole.connections.extend(network.connections);
    }

    /// Some versions also save the connections from a resource's `START` in the application.
    fn add_application(&mut self, name: &Name, mut network: Network) {
        let start =
            (!members(&network).contains(START_BLOCK)).then(|| format!("{name}.{START_BLOCK}."));
        rename(&mut network, |text| format!("{name}.{text}"));
        for Connection { source, destination, .. } in &mut network.connections {
            let event = start.as_ref().and_then(|start| source.strip_prefix(start));
            if let Some((event, place)) = event.zip(self.place(destination)) {
                *source = format!("{}.{START_BLOCK}.{event}", self.prefix(place));
            }
        }
        self.add_network(network);
    }

    /// Adds what the resource holds beyond its repeats of the applications.
    fn add_resource(
        &mut self,
        place: Place,
        mut network: Network,
        extra: &mut FxHashMap<String, Vec<Parameter>>,
    ) {
        let original = |name: &str| self.repeated.get(&(place, name.to_owned()));
        let mut is_own = |name: &Name, parameters: &[Parameter]| {
            original(&name.text)
                .map(|full| extra.insert(full.clone(), parameters.to_vec()))
                .is_none()
        };
        network
            .blocks
            .retain(|own| own.name.text != START_BLOCK && is_own(&own.name, &own.parameters));
        network.sub_applications.retain(|own| is_own(&own.name, &own.parameters));
        let (prefix, own_names) = (self.prefix(place), members(&network));
        rename(&mut network, |text| {
            let mut cuts = text.match_indices('.').take(64).map(|(at, _)| text.split_at(at));
            let is_own = |(block, _): (&str, &str)| own_names.contains(block);
            if text.starts_with("START.") || own_names.contains(text) || cuts.clone().any(is_own) {
                format!("{prefix}.{text}")
            } else if let Some((full, pin)) =
                cuts.clone().find_map(|(block, pin)| Some((original(block)?, pin)))
            {
                format!("{full}{pin}")
            } else if cuts.any(|(block, _)| self.places.contains_key(block)) {
                text.to_owned()
            } else {
                format!("{prefix}.{text}")
            }
        });
        self.add_network(network);
    }
}

/// Changes the names of a network's members, and the ends of its connections.
fn rename(network: &mut Network, new: impl Fn(&str) -> String) {
    let names = network.blocks.iter_mut().map(|own| &mut own.name.text);
    let names = names.chain(network.sub_applications.iter_mut().map(|own| &mut own.name.text));
    let ends =
        network.connections.iter_mut().flat_map(|own| [&mut own.source, &mut own.destination]);
    names.chain(ends).for_each(|text| *text = new(text));
}

fn members(network: &Network) -> FxHashSet<String> {
    let names = network.blocks.iter().map(|own| &own.name);
    names
        .chain(network.sub_applications.iter().map(|own| &own.name))
        .map(|name| name.text.clone())
        .collect()
}

/// Adds the full names of all that can be mapped.
fn collect_mappable(prefix: &str, network: &Network, names: &mut FxHashSet<String>) {
    names.extend(members(network).iter().map(|name| format!("{prefix}.{name}")));
    for inner in &network.sub_applications {
        collect_mappable(&format!("{prefix}.{}", inner.name), &inner.network, names);
    }
}

impl Loader<'_> {
    pub fn deploy(&mut self, system: System) -> Vec<DeviceSpec> {
        let mut deployment =
            Deployment { repeats_unstated: system.repeats_unstated, ..Deployment::default() };
        let resources = self.create_devices(system.devices, &mut deployment);
        self.check_unique(system.applications.iter().map(|(name, _)| name));
        let mut mappable = FxHashSet::default();
        system
            .applications
            .iter()
            .for_each(|(name, own)| collect_mappable(&name.text, own, &mut mappable));
        let mut mapped = FxHashSet::default();
        for (from, to) in system.mappings {
            mapped.extend(from.text.split('.').next().map(str::to_owned));
            self.map(from, &to, &mappable, &mut deployment);
        }

        let mut implied = None;
        for (name, network) in system.applications {
            if !mapped.contains(&name.text) && !members(&network).is_empty() {
                let place =
                    *implied.get_or_insert_with(|| implied_container(&mut deployment, &name.span));
                deployment.places.insert(name.text.clone(), place);
                if !resources.is_empty() {
                    let message = format!(
                        "application {name} is not mapped, and runs on {}",
                        deployment.prefix(place)
                    );
                    self.report(
                        codes::UNMAPPED,
                        &name.span,
                        message,
                        "map it to a resource, or remove it",
                    );
                }
            }
            deployment.add_application(&name, network);
        }
        let mut extra = FxHashMap::default();
        resources
            .into_iter()
            .for_each(|(place, network)| deployment.add_resource(place, network, &mut extra));
        merge_repeats(&mut deployment.whole, extra);
        self.deal_out(deployment)
    }

    fn check_unique<'n>(&mut self, names: impl Iterator<Item = &'n Name>) {
        let mut seen = FxHashSet::default();
        for name in names.filter(|name| !seen.insert(&name.text)) {
            self.report(
                codes::DUPLICATE_NAME,
                &name.span,
                format!("the name {name} is used twice"),
                "rename one of them",
            );
        }
    }

    fn create_devices(
        &mut self,
        devices: Vec<(Name, Vec<Resource>)>,
        deployment: &mut Deployment,
    ) -> Vec<(Place, Network)> {
        self.check_unique(devices.iter().map(|(name, _)| name));
        let mut networks = Vec::new();
        for (device, (name, resources)) in devices.into_iter().enumerate() {
            self.check_unique(resources.iter().map(|own| &own.name));
            deployment.devices.push(DeviceSpec { name: name.text, ..DeviceSpec::default() });
            for Resource { name, type_name, network } in resources {
                self.check_name(&name);
                if let Some(other) = type_name.filter(|own| !own.text.contains("EMB_RES")) {
                    let message = format!(
                        "resource {name} runs as an EMB_RES, without the blocks of type {other}"
                    );
                    self.report(
                        codes::RESOURCE_TYPE,
                        &other.span,
                        message,
                        "put the blocks that you need in the resource",
                    );
                }
                let place = deployment.add_container(device, name);
                deployment.places.insert(deployment.prefix(place), place);
                networks.push((place, network));
            }
        }
        if deployment.devices.is_empty() {
            deployment.devices.push(implied_device());
        }
        networks
    }

    fn map(
        &mut self,
        from: Name,
        to: &Name,
        mappable: &FxHashSet<String>,
        deployment: &mut Deployment,
    ) {
        if !mappable.contains(&from.text) {
            let message = format!("no application has {from}, so this mapping is skipped");
            return self.report(
                codes::STALE_MAPPING,
                &from.span,
                message,
                "remove it, or correct the name",
            );
        }
        let mut parts = to.text.splitn(3, '.');
        let device = parts.next().unwrap_or_default();
        let Some(&place) =
            deployment.places.get(&format!("{device}/{}", parts.next().unwrap_or(device)))
        else {
            let message = format!("{from} is mapped to {to}, which is no resource");
            return self.report(codes::MAPPING, &to.span, message, "write Device.Resource");
        };
        if deployment.places.insert(from.text.clone(), place).is_some_and(|other| other != place) {
            self.report(
                codes::MAPPING,
                &from.span,
                format!("{from} is mapped to two resources"),
                "remove one mapping",
            );
        }
        let repeat = parts.next().or(from.text.rsplit('.').next()).unwrap_or_default();
        let is_stated = to.text.matches('.').count() > 1;
        if is_stated || deployment.repeats_unstated {
            deployment.repeated.insert((place, repeat.to_owned()), from.text);
        }
    }

    fn deal_out(&mut self, mut deployment: Deployment) -> Vec<DeviceSpec> {
        let mut whole = std::mem::take(&mut deployment.whole);
        drop_bridged(&mut whole.connections, &deployment);
        let (mut flat, diagnostics) = flatten(whole, &self.catalog);
        self.diagnostics.extend(diagnostics);
        drop_bridged(&mut flat.connections, &deployment);
        let local = |deployment: &Deployment, place, text: &mut String| {
            if let Some(rest) =
                text.strip_prefix(&deployment.prefix(place)).and_then(|rest| rest.strip_prefix('.'))
            {
                *text = rest.to_owned();
            }
        };
        let mut left_out = FxHashSet::default();
        for mut block in flat.blocks {
            let Some(place) = deployment.place(&block.name.text) else {
                let message = format!("{} is not mapped, and does not run", block.name);
                self.report(
                    codes::UNMAPPED,
                    &block.name.span,
                    message,
                    "map it to a resource, or remove it",
                );
                left_out.insert(block.name.text);
                continue;
            };
            local(&deployment, place, &mut block.name.text);
            deployment.devices[place.0].containers[place.1].network.blocks.push(block);
        }
        let is_left_out = |end: &str| {
            end.match_indices('.').take(64).any(|(at, _)| left_out.contains(&end[..at]))
        };
        for mut own in flat
            .connections
            .into_iter()
            .filter(|own| !is_left_out(&own.source) && !is_left_out(&own.destination))
        {
            // An end that names no block stays, for the linker to report.
            let (from, to) = (deployment.place(&own.source), deployment.place(&own.destination));
            let Some((from, to)) = from.or(to).zip(to.or(from)) else { continue };
            local(&deployment, from, &mut own.source);
            local(&deployment, to, &mut own.destination);
            if from == to {
                deployment.devices[to.0].containers[to.1].network.connections.push(own);
            } else {
                self.crossings.push(Crossing { from, to, connection: own });
            }
        }
        deployment.devices
    }
}

/// Drops each connection between resources whose destination is fed by a block of the resource
/// itself. That is how users bridge one by hand.
fn drop_bridged(connections: &mut Vec<Connection>, deployment: &Deployment) {
    let is_by_hand = |own: &&Connection| {
        let prefix = deployment.place(&own.destination).map(|place| deployment.prefix(place) + ".");
        let block = prefix.and_then(|prefix| own.source.strip_prefix(&prefix));
        block.is_some_and(|own| own.split('.').next() != Some(START_BLOCK))
    };
    let fed: FxHashSet<_> =
        connections.iter().filter(is_by_hand).map(|own| own.destination.clone()).collect();
    connections.retain(|own| {
        let places = deployment.place(&own.source).zip(deployment.place(&own.destination));
        !fed.contains(&own.destination) || places.is_none_or(|(from, to)| from == to)
    });
}

fn implied_container(deployment: &mut Deployment, span: &Span) -> Place {
    let mut name = IMPLIED_CONTAINER.to_owned();
    while deployment.devices[0].containers.iter().any(|own| own.name.text == name) {
        name.push('_');
    }
    deployment.add_container(0, Name::new(name, span.clone()))
}

/// Keeps the first of equal connections, and adds the parameters that only a repeat has.
fn merge_repeats(whole: &mut Network, mut extra: FxHashMap<String, Vec<Parameter>>) {
    let mut seen = FxHashSet::default();
    whole.connections.retain(|own| seen.insert((own.source.clone(), own.destination.clone())));
    let blocks = whole.blocks.iter_mut().map(|own| (&own.name, &mut own.parameters));
    for (name, parameters) in
        blocks.chain(whole.sub_applications.iter_mut().map(|own| (&own.name, &mut own.parameters)))
    {
        let given: FxHashSet<_> = parameters.iter().map(|own| own.pin.text.clone()).collect();
        parameters.extend(
            extra
                .remove(&name.text)
                .into_iter()
                .flatten()
                .filter(|own| !given.contains(&own.pin.text)),
        );
    }
}
