//! What the names in a test mean in the application that runs now.

use std::collections::HashMap;

use bumpless_compiler::code::CHART_VARIABLE;
use bumpless_model::command::Reading;
use bumpless_model::report::Management;
use bumpless_model::st::Name;
use bumpless_model::{DataType, Diagnostic, Elementary, Value, View};

use super::codes;
use crate::system::System;

/// A help line lists at most this many names.
const MAX_LISTED: usize = 30;

#[derive(Clone, PartialEq)]
pub struct Place {
    pub device: usize,
    /// A container, or a driver.
    pub owner: String,
    /// `Block.PIN`, or a point.
    pub inside: String,
    pub kind: Kind,
}

#[derive(Clone, PartialEq)]
pub enum Kind {
    /// A variable, a part of one, or an event with its count.
    Pin,
    Point,
    /// `inside` is the chart's variable.
    State(String),
}

#[derive(Default)]
pub struct Names {
    /// Blocks, by every way to write their paths, in lower case.
    blocks: HashMap<String, Vec<Place>>,
    /// Those of the devices when `blocks` was made.
    versions: Vec<u64>,
    /// Set by a path through a block that a mode replaces.
    pub has_met_namesakes: bool,
}

impl Place {
    pub fn path(&self) -> String {
        format!("{}.{}", self.owner, self.inside)
    }

    /// The value as it is stored. `None` if it has gone.
    pub fn read(&self, system: &System) -> Option<Value> {
        let host = &system.hosts[self.device];
        if self.kind == Kind::Point {
            return host.device.io().simulated()?.read(&self.owner, &self.inside);
        }
        Some(match host.device.read(&[&self.path()]).pop()?? {
            Reading::Data { value, .. } => value,
            Reading::Event { count, .. } => Value::from_bits(Elementary::Udint, count.into()),
        })
    }

    /// What a condition sees of the stored value.
    pub fn operand(&self, stored: Value) -> Value {
        let Kind::State(state) = &self.kind else { return stored };
        let is_in = matches!(stored.as_ref().view(), View::Enum(_, Some(own)) if own == state);
        Value::from_bits(Elementary::Bool, is_in.into())
    }

    fn within(&self, rest: &str) -> Self {
        Self { inside: format!("{}{rest}", self.inside), ..self.clone() }
    }

    /// The states of the chart at this block, or inner part of a block.
    fn states(&self, system: &System) -> Vec<(String, i32)> {
        match self.within(&format!(".{CHART_VARIABLE}")).read(system).map(|own| own.data_type) {
            Some(DataType::Enum(states)) => states.enumerators.to_vec(),
            _ => Vec::new(),
        }
    }

    /// `rest` starts with a dot. A variable goes before a state of the same name.
    fn member(&self, system: &System, rest: &str) -> Option<Self> {
        let pin = self.within(rest);
        if pin.read(system).is_some() {
            return Some(pin);
        }
        let (chart, state) = rest.rsplit_once('.')?;
        let mut states = self.within(chart).states(system).into_iter();
        let (state, _) = states.find(|(own, _)| own.eq_ignore_ascii_case(state))?;
        let variable = self.within(&format!("{chart}.{CHART_VARIABLE}"));
        Some(Self { kind: Kind::State(state), ..variable })
    }
}

pub fn unknown(name: &Name, what: &str, help: String) -> Diagnostic {
    Diagnostic::error(codes::UNKNOWN_NAME, &name.span, format!("{name} names no {what}")).help(help)
}

pub fn listed(names: impl IntoIterator<Item = String>) -> String {
    let mut names: Vec<_> = names.into_iter().collect();
    names.sort();
    names.dedup();
    let more = if names.len() > MAX_LISTED { " and more" } else { "" };
    names.truncate(MAX_LISTED);
    if names.is_empty() { "none".into() } else { names.join(", ") + more }
}

/// Each place once. Blocks' names may differ in letter case alone, and then the exact one is meant.
fn best(name: &Name, places: impl IntoIterator<Item = Place>) -> Vec<Place> {
    let mut found = Vec::new();
    for place in places {
        if !found.contains(&place) {
            found.push(place);
        }
    }
    let is_exact =
        |place: &Place| name.text.contains(place.inside.trim_end_matches(CHART_VARIABLE));
    if found.iter().any(is_exact) {
        found.retain(is_exact);
    }
    found
}

fn only<T>(name: &Name, mut found: Vec<T>) -> Result<Option<T>, Diagnostic> {
    if found.len() > 1 {
        let error =
            Diagnostic::error(codes::UNKNOWN_NAME, &name.span, format!("{name} is ambiguous"));
        return Err(error.help("start the path with the device's name, and spell it exactly"));
    }
    Ok(found.pop())
}

/// Each device with the ways to read a path on it: as it is, and after the device's name.
fn on_devices<'a>(system: &System, path: &'a str) -> Vec<(usize, &'a str)> {
    let ways = system.hosts.iter().enumerate().flat_map(|(device, host)| {
        let is_named = |(head, _): &(&str, _)| head.eq_ignore_ascii_case(host.device.name());
        let rest = path.split_once('.').filter(is_named).map(|(_, rest)| rest);
        std::iter::once(path).chain(rest).map(move |own| (device, own))
    });
    ways.collect()
}

/// The device, and the driver's own name.
pub fn driver<'a>(system: &System, name: &'a Name) -> Result<(usize, &'a str), Diagnostic> {
    let mut found = on_devices(system, &name.text);
    found.retain(|(device, driver)| points(system, *device, driver).is_some());
    only(name, found)?.ok_or_else(|| {
        let all =
            system.hosts.iter().flat_map(|host| host.device.io().status()).map(|own| own.name);
        unknown(name, "driver", format!("the drivers are: {}", listed(all)))
    })
}

fn points(system: &System, device: usize, driver: &str) -> Option<Vec<String>> {
    system.hosts[device].device.io().simulated()?.point_names(driver)
}

impl Names {
    pub fn find(&mut self, system: &System, name: &Name) -> Result<Place, Diagnostic> {
        self.refresh(system);
        let blocks: Vec<_> = self.blocks_on(&name.text).collect();
        self.has_met_namesakes |= blocks.windows(2).any(|pair| pair[0] == pair[1]);
        let members = self.blocks_on(&name.text).filter_map(|(own, rest)| own.member(system, rest));
        let points = on_devices(system, &name.text).into_iter().filter_map(|(device, path)| {
            let (owner, inside) = path.split_once('.')?;
            let point =
                Place { device, owner: owner.into(), inside: inside.into(), kind: Kind::Point };
            point.read(system).map(|_| point)
        });
        only(name, best(name, members.chain(points)))?.ok_or_else(|| {
            unknown(name, "pin, variable, state or point", self.advice(system, &name.text))
        })
    }

    pub fn block(
        &mut self,
        system: &System,
        name: &Name,
        device: Option<usize>,
    ) -> Result<Place, Diagnostic> {
        self.refresh(system);
        let mut found =
            self.blocks.get(&name.text.to_ascii_lowercase()).cloned().unwrap_or_default();
        found.retain(|block| device.is_none_or(|device| device == block.device));
        only(name, best(name, found))?.ok_or_else(|| {
            unknown(name, "block", format!("the blocks are: {}", self.all_blocks(system)))
        })
    }

    /// The blocks that a path starts with, outermost first, each with the rest of the path.
    fn blocks_on<'a>(&'a self, path: &'a str) -> impl Iterator<Item = (&'a Place, &'a str)> {
        path.match_indices('.').flat_map(move |(at, _)| {
            let blocks = self.blocks.get(&path[..at].to_ascii_lowercase());
            blocks.into_iter().flatten().map(move |block| (block, &path[at..]))
        })
    }

    fn refresh(&mut self, system: &System) {
        let versions: Vec<_> = system.hosts.iter().map(|own| own.device.status().version).collect();
        if std::mem::replace(&mut self.versions, versions) == self.versions {
            return;
        }
        self.blocks.clear();
        for (device, host) in system.hosts.iter().enumerate() {
            for (owner, inside) in host.device.blocks() {
                let block = Place { device, owner, inside, kind: Kind::Pin };
                let short = (!system.paths_name_containers).then(|| block.inside.clone());
                let long = format!("{}.{}", host.device.name(), block.path());
                for path in [block.path(), long].into_iter().chain(short) {
                    self.blocks.entry(path.to_ascii_lowercase()).or_default().push(block.clone());
                }
            }
        }
    }

    fn advice(&self, system: &System, path: &str) -> String {
        if let Some((block, _)) = self.blocks_on(&format!("{path}.")).last() {
            let device = &system.hosts[block.device].device;
            let variables = device.variables();
            let variables = variables
                .iter()
                .map(|own| (own.resource.clone(), format!("{}.{}", own.block, own.name)));
            let members = device.pins().into_iter().chain(variables).filter_map(|(owner, pin)| {
                let member = pin.strip_prefix(&block.inside)?.strip_prefix('.')?;
                (owner == block.owner && !member.contains('!')).then(|| member.to_owned())
            });
            let states = block.states(system).into_iter().map(|(state, _)| state);
            return format!("{} has: {}", block.path(), listed(members.chain(states)));
        }
        for (device, path) in on_devices(system, path) {
            let driver = path.split('.').next().unwrap_or_default();
            if let Some(points) = points(system, device, driver) {
                return format!("{driver} has: {}", listed(points));
            }
        }
        format!(
            "write a block's path and a pin, or Driver.Point; the blocks are: {}",
            self.all_blocks(system)
        )
    }

    fn all_blocks(&self, system: &System) -> String {
        let written = |own: &Place| {
            if system.paths_name_containers { own.path() } else { own.inside.clone() }
        };
        listed(self.blocks.values().flatten().map(written))
    }
}
