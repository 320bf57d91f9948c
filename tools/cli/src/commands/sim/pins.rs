//! The pins of a simulated system, by the paths that users know.

use bumpless_device::Contact;
use bumpless_model::command::Reading;
use bumpless_model::report::Management;
use bumpless_model::st::Name;
use bumpless_model::{Diagnostic, Nanos};
use bumpless_simulator::Trigger;

use crate::exit::Failure;
use crate::system::System;

const UNKNOWN_PIN: &str = "E1502";

/// A pin, with the path that users know it by.
pub struct Pin {
    pub path: String,
    device: usize,
    resource: String,
    pin: String,
}

impl System {
    /// A path that would name several pins gets the container's name in front, then the device's.
    pub fn pins(&self) -> Vec<Pin> {
        let mut pins = Vec::new();
        for (device, host) in self.hosts.iter().enumerate() {
            pins.extend(host.device.pins().into_iter().map(|(resource, pin)| {
                let path = if self.paths_name_containers {
                    format!("{resource}.{pin}")
                } else {
                    pin.clone()
                };
                Pin { path, device, resource, pin }
            }));
        }
        let longer: [&dyn Fn(&Pin) -> String; 2] =
            [&|own| format!("{}.{}", own.resource, own.pin), &|own| self.full_path(own)];
        for lengthen in longer {
            let mut owners =
                std::collections::HashMap::<String, std::collections::HashSet<_>>::new();
            pins.iter().for_each(|own| {
                _ = owners
                    .entry(own.path.clone())
                    .or_default()
                    .insert((own.device, own.resource.clone()))
            });
            pins.iter_mut()
                .filter(|own| owners[&own.path].len() > 1)
                .for_each(|own| own.path = lengthen(own));
        }
        pins
    }

    fn full_path(&self, pin: &Pin) -> String {
        format!("{}.{}.{}", self.hosts[pin.device].device.name(), pin.resource, pin.pin)
    }

    fn find<'p>(&self, pins: &'p [Pin], path: &str) -> Option<&'p Pin> {
        let is_named = |pin: &Pin, same: fn(&str, &str) -> bool| {
            let is_inside = |rest: &str| {
                let outside = || path.get(..path.len().checked_sub(rest.len() + 1)?);
                let parts = outside().zip(path.get(path.len().saturating_sub(rest.len() + 1)..));
                parts.filter(|(_, end)| end.strip_prefix('.').is_some_and(|end| same(end, rest)))
            };
            same(&pin.path, path)
                || is_inside(&pin.pin).is_some_and(|(start, _)| {
                    let device = self.hosts[pin.device].device.name();
                    same(start, &pin.resource) || same(start, &format!("{device}.{}", pin.resource))
                })
        };
        let exact = pins.iter().find(|pin| is_named(pin, |one, other| one == other));
        exact.or_else(|| pins.iter().find(|pin| is_named(pin, str::eq_ignore_ascii_case)))
    }

    pub fn contact(&self, pin: &Pin) -> Option<Contact> {
        self.hosts[pin.device].device.contact(&pin.resource, &pin.pin)
    }

    fn is_event(&self, pin: &Pin) -> bool {
        self.contact(pin).is_some_and(|own| own.data_type.is_none())
    }

    fn suggestion(&self, pins: &[Pin], path: &str) -> String {
        let block = path.rsplit_once('.').map_or(path, |(block, _)| block);
        let near = pins.iter().filter(|pin| pin.path.contains(block) && self.is_event(pin));
        let mut near: Vec<_> = near.take(8).map(|pin| pin.path.as_str()).collect();
        if near.is_empty() {
            near.extend(
                pins.iter().rev().find(|pin| self.is_event(pin)).map(|pin| pin.path.as_str()),
            );
        }
        format!("write a path such as {}", near.join(", "))
    }

    /// The event with this name in the block `within`, or else with this path.
    pub fn event(
        &self,
        pins: &[Pin],
        within: Option<&Name>,
        name: &Name,
    ) -> Result<Contact, Diagnostic> {
        let inside = within.map(|block| format!("{block}.{name}"));
        let found = inside.iter().chain([&name.text]).find_map(|path| self.find(pins, path));
        found.and_then(|pin| self.contact(pin)).filter(|own| own.data_type.is_none()).ok_or_else(
            || {
                let path = inside.as_ref().unwrap_or(&name.text);
                Diagnostic::error(UNKNOWN_PIN, &name.span, format!("{path} names no event"))
                    .help(self.suggestion(pins, path))
            },
        )
    }

    pub fn event_output(
        &self,
        pins: &[Pin],
        within: &Name,
        name: &Name,
    ) -> Result<Contact, Diagnostic> {
        Some(self.event(pins, Some(within), name)?).filter(|own| own.is_event_output).ok_or_else(
            || {
                Diagnostic::error(
                    UNKNOWN_PIN,
                    &name.span,
                    format!("{name} of {within} is no event output"),
                )
                .help("name the output whose events are to be late")
            },
        )
    }

    /// Those that a path names, or that lie below it. An internal variable needs its whole path.
    pub fn watched(&self, pins: &[Pin], path: &str) -> Result<Vec<(String, Contact)>, Failure> {
        let below = format!("{}.", path.to_lowercase());
        let exact = self.find(pins, path).map(|own| &own.path);
        let is_meant =
            |pin: &&Pin| Some(&pin.path) == exact || pin.path.to_lowercase().starts_with(&below);
        let named = pins
            .iter()
            .filter(is_meant)
            .filter_map(|pin| Some((pin.path.clone(), self.contact(pin)?)));
        let internal = || {
            let (block, name) = path.rsplit_once('.')?;
            let is_sibling = |pin: &&Pin| {
                pin.path.rsplit_once('.').is_some_and(|own| own.0.eq_ignore_ascii_case(block))
            };
            let Pin { device, resource, pin, .. } = pins.iter().find(is_sibling)?;
            let pin = format!("{}.{name}", pin.rsplit_once('.')?.0);
            Some(vec![(path.to_owned(), self.hosts[*device].device.contact(resource, &pin)?)])
        };
        Some(named.collect::<Vec<_>>()).filter(|own| !own.is_empty()).or_else(internal).ok_or_else(
            || {
                Failure::usage(
                    format!("--watch {path} names no block or pin"),
                    self.suggestion(pins, path),
                )
            },
        )
    }

    pub fn trigger(&self, pins: &[Pin], (path, at): &(String, Nanos)) -> Result<Trigger, Failure> {
        let found = self.find(pins, path).filter(|own| self.is_event(own));
        let Pin { device, resource, pin, .. } = found.ok_or_else(|| {
            Failure::usage(format!("--trigger {path} names no event"), self.suggestion(pins, path))
        })?;
        Ok(Trigger { device: *device, resource: resource.clone(), pin: pin.clone(), at: *at })
    }

    pub fn readings(&self) -> Vec<(String, Reading)> {
        let pins = self.pins();
        let of_device = |pins: &[Pin]| {
            let paths: Vec<_> =
                pins.iter().map(|own| format!("{}.{}", own.resource, own.pin)).collect();
            self.hosts[pins[0].device]
                .device
                .read(&paths.iter().map(String::as_str).collect::<Vec<_>>())
        };
        let readings = pins.chunk_by(|one, next| one.device == next.device).flat_map(of_device);
        pins.iter()
            .zip(readings)
            .filter_map(|(pin, reading)| Some((pin.path.clone(), reading?)))
            .collect()
    }
}
