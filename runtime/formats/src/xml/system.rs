//! A system configuration as its file has it.

use std::sync::Arc;

use bumpless_model::st::{Name, attribute};
use bumpless_model::{Diagnostic, Network, SourceFile};
use rustc_hash::FxHashMap;

use super::reader::{Element, Reader, attributes, child, children, is, text};
use crate::codes;

pub struct System {
    pub name: Name,
    pub applications: Vec<(Name, Network)>,
    pub devices: Vec<(Name, Vec<Resource>)>,
    /// From and to. That of a group is spelled out for its members.
    pub mappings: Vec<(Name, Name)>,
    /// EcoStruxure repeats each mapped block in its resource, though its mappings do not say so.
    pub repeats_unstated: bool,
}

pub struct Resource {
    pub name: Name,
    pub type_name: Option<Name>,
    pub network: Network,
}

pub fn parse(file: &Arc<SourceFile>) -> (Option<System>, Vec<Diagnostic>) {
    let (system, diagnostics) = Reader::read(file, |reader, root| reader.system(root));
    (system.flatten(), diagnostics)
}

impl Reader<'_> {
    fn system(&mut self, root: Element<'_>) -> Option<System> {
        if !is(root, "System") {
            let message = format!("<{}> is not a system configuration", root.tag_name().name());
            self.error(
                codes::WRONG_KIND_OF_FILE,
                &self.span(root),
                message,
                "a .sys file holds a <System>",
            );
            return None;
        }
        self.check_children(root, &["Application", "Device", "Mapping", "Segment", "Link"]);
        let name = self.name(root, "Name");
        let (mut applications, mut groups) = (Vec::new(), FxHashMap::default());
        for element in children(root, "Application") {
            self.check_children(element, &["SubAppNetwork", "FBNetwork"]);
            let name = self.short_name(element);
            if let Some(network) = child(element, "SubAppNetwork") {
                collect_groups(&format!("{:.255}", name.text), network, &mut groups);
            }
            applications.push((name, self.own_network(element)));
        }
        let devices = children(root, "Device").map(|device| self.device(device)).collect();
        let mut mappings = Vec::new();
        for element in children(root, "Mapping") {
            let (from, to) = (self.name(element, "From"), self.name(element, "To"));
            match groups.remove(&from.text) {
                Some(members) => mappings.extend(
                    members.into_iter().map(|own| (Name::new(own, from.span.clone()), to.clone())),
                ),
                None => mappings.push((from, to)),
            }
        }
        let repeats_unstated = children(root, "Device").any(|own| text(own, "Namespace").is_some());
        Some(System { name, applications, devices, mappings, repeats_unstated })
    }

    fn own_network(&mut self, owner: Element<'_>) -> Network {
        self.inner_network(owner, &Default::default(), &[]).unwrap_or_default()
    }

    fn device(&mut self, element: Element<'_>) -> (Name, Vec<Resource>) {
        self.check_children(element, &["Parameter", "Resource", "FBNetwork"]);
        let name = self.short_name(element);
        let mut resources = Vec::new();
        for own in children(element, "Resource") {
            self.check_children(own, &["Parameter", "FBNetwork"]);
            let (name, type_name) = (self.short_name(own), self.optional_name(own, "Type"));
            resources.push(Resource { name, type_name, network: self.own_network(own) });
        }
        // A device that holds blocks itself is a resource too (IEC 61499-1, 4.2).
        let network = self.own_network(element);
        if !network.blocks.is_empty() {
            resources.push(Resource { name: name.clone(), type_name: None, network });
        }
        (name, resources)
    }
}

/// Notes the members of each group under its full name.
fn collect_groups(
    application: &str,
    network: Element<'_>,
    groups: &mut FxHashMap<String, Vec<String>>,
) {
    let full = |name: &str| format!("{application}.{name}");
    let names = children(network, "Group").filter_map(|group| text(group, "Name"));
    groups.extend(names.map(|name| (full(name), Vec::new())));
    for member in network.children().filter(|own| is(*own, "FB") || is(*own, "SubApp")) {
        let group = attribute(&attributes(member), "GroupName")
            .and_then(|name| groups.get_mut(&full(name)));
        group.into_iter().for_each(|members| members.extend(text(member, "Name").map(full)));
    }
}
