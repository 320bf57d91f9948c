//! The devices of `project.ron`, with their listeners and their I/O.

use bumpless_model::project::DeviceSpec;
use bumpless_model::st::Name;

use super::node::{Fields, Node};
use super::{Loader, implied_device};
use crate::codes;

pub const KEYS: [&str; 14] = [
    "containers",
    "io",
    "management",
    "opcua",
    "receives",
    "writable",
    "strict",
    "agent",
    "migrate",
    "probation",
    "retain",
    "verify",
    "platform",
    "power",
];

impl Loader<'_> {
    /// With a system, the devices exist already, unless it could not be read.
    pub fn devices(&mut self, root: &Fields<'_>, has_system: bool) {
        let mut devices = std::mem::take(&mut self.project.devices);
        let is_fixed = has_system && !devices.is_empty();
        let own_keys: Vec<_> =
            KEYS.iter().filter_map(|key| Some((key, root.key_span(key)?))).collect();
        if root.get("devices").is_some() || devices.len() > 1 {
            for (key, span) in own_keys {
                let message =
                    format!("`{key}` belongs to a device, and this does not say to which");
                self.report(
                    codes::BAD_SETTING,
                    &span,
                    message,
                    "move it into devices: {\"Name\": (..)}",
                );
            }
        } else {
            devices.resize_with(1, implied_device);
            self.device(root, &mut devices[0], is_fixed);
        }
        for (name, node) in self.entries(root.get("devices")) {
            let fields = self.fields(node, &KEYS);
            if !is_fixed {
                self.check_name(&name);
                let mut device = DeviceSpec { name: name.text, ..DeviceSpec::default() };
                self.device(&fields, &mut device, false);
                devices.push(device);
            } else if let Some(device) = devices.iter_mut().find(|own| own.name == name.text) {
                self.device(&fields, device, true);
            } else {
                self.not_in_system("device", &name, devices.iter().map(|own| own.name.as_str()));
            }
        }
        if let Some(node) =
            root.get("devices").filter(|node| devices.is_empty() && node.text().starts_with('{'))
        {
            self.refuse::<()>(node, "at least one device", "add one, or leave `devices` out");
        }
        self.project.devices = devices;
    }

    pub fn not_in_system<'n>(
        &mut self,
        what: &str,
        name: &Name,
        known: impl Iterator<Item = &'n str>,
    ) {
        let help = format!("name one of these: {}", known.take(20).collect::<Vec<_>>().join(", "));
        self.report(
            codes::BAD_SETTING,
            &name.span,
            format!("the system has no {what} {name} here"),
            &help,
        );
    }

    /// Devices and containers are the first parts of paths, which dots and semicolons take apart.
    pub fn check_name(&mut self, name: &Name) {
        if !name.text.chars().all(|c| c.is_alphanumeric() || matches!(c, '_' | '-')) {
            let message = format!("{:?} cannot be a name", name.text);
            self.report(codes::BAD_SETTING, &name.span, message, "use letters, digits, _ and -");
        }
    }

    fn device(&mut self, fields: &Fields<'_>, device: &mut DeviceSpec, is_fixed: bool) {
        self.containers(fields.get("containers"), &mut device.containers, is_fixed);
        device.management = fields.get("management").and_then(|node| self.address(node));
        device.opcua = fields.get("opcua").and_then(|node| self.address(node));
        device.receives = fields.get("receives").and_then(|node| self.first_port(node));
        device.writable = self.list(fields, "writable");
        device.strict = fields.get("strict").and_then(|node| self.flag(node)).unwrap_or(false);
        device.agent = fields.get("agent").map(|node| self.agent(node));
        device.mapping = fields.get("migrate").map(|node| self.mapping(node)).unwrap_or_default();
        device.probation = fields.get("probation").map(|node| self.probation(node));
        device.retention =
            fields.get("retain").map(|node| self.retention(node)).unwrap_or_default();
        device.verify = fields.get("verify").map(|node| self.verify(node));
        device.timing = self.device_timing(fields);
        device.drivers = self.drivers(fields.get("io"));
    }

    fn first_port(&mut self, node: Node<'_>) -> Option<String> {
        let (address, last) = (self.address(node)?, u16::MAX - super::bridges::PORTS);
        let (host, port) = address.rsplit_once(':')?;
        let is_plain = |own: char| own.is_ascii_alphanumeric() || "-.:[]".contains(own);
        if host.chars().all(is_plain) && port.parse().is_ok_and(|own| (1..=last).contains(&own)) {
            return Some(address);
        }
        let expected = format!("a host, and a port from 1 to {last}");
        self.refuse(node, &expected, "the ports after it are used too")
    }

    fn address(&mut self, node: Node<'_>) -> Option<String> {
        let address = self.name(node)?.text;
        match address.rsplit_once(':') {
            Some((host, port))
                if !host.is_empty() && !host.contains('/') && port.parse::<u16>().is_ok() =>
            {
                Some(address)
            }
            _ => self.refuse(node, "host:port", "write it like \"127.0.0.1:61499\""),
        }
    }
}
