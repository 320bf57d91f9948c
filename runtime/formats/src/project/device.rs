//! The devices of `project.ron`, with their listeners and their I/O.

use bumpless_model::Elementary;
use bumpless_model::project::{DeviceSpec, DriverSpec, PointDirection, PointSpec};
use bumpless_model::st::Name;
use rustc_hash::FxHashSet;

use super::node::{Fields, Node};
use super::{Loader, implied_device};
use crate::codes;

pub const KEYS: [&str; 13] = [
    "containers",
    "io",
    "management",
    "opcua",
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
        device.writable = self.list(fields, "writable");
        device.strict = fields.get("strict").and_then(|node| self.flag(node)).unwrap_or(false);
        device.agent = fields.get("agent").map(|node| self.agent(node));
        device.mapping = fields.get("migrate").map(|node| self.mapping(node)).unwrap_or_default();
        device.probation = fields.get("probation").map(|node| self.probation(node));
        device.retention =
            fields.get("retain").map(|node| self.retention(node)).unwrap_or_default();
        device.verify = fields.get("verify").map(|node| self.verify(node));
        device.timing = self.device_timing(fields);
        let drivers = self.entries(fields.get("io")).into_iter();
        device.drivers = drivers.filter_map(|(name, node)| self.driver(name, node)).collect();
        let mut seen = FxHashSet::default();
        for PointSpec { name, .. } in device.drivers.iter().flat_map(|driver| &driver.points) {
            if !seen.insert(&name.text) {
                let message = format!("the device has two points named {name}");
                self.report(
                    codes::DUPLICATE_KEY,
                    &name.span,
                    message,
                    "rename one: blocks find a point by its name",
                );
            }
        }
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

    fn driver(&mut self, name: Name, node: Node<'_>) -> Option<DriverSpec> {
        let fields = self.fields(node, &["driver", "settings", "inputs", "outputs"]);
        let driver =
            self.required(node, &fields, "driver", "\"modbus-tcp\"").and_then(|own| self.name(own));
        let settings = self.entries(fields.get("settings")).into_iter();
        let settings = settings
            .filter_map(|(key, own)| Some((key.text, (self.scalar(own)?, own.span()))))
            .collect();
        let mut points = Vec::new();
        for (key, is_output) in [("inputs", false), ("outputs", true)] {
            let entries = self.entries(fields.get(key)).into_iter();
            points.extend(entries.filter_map(|(name, own)| self.point(name, own, is_output)));
        }
        Some(DriverSpec { name, driver: driver?, settings, points })
    }

    fn point(&mut self, name: Name, node: Node<'_>, is_output: bool) -> Option<PointSpec> {
        let fields = self.fields(
            node,
            if is_output { &["type", "address", "safe"] } else { &["type", "address"] },
        );
        let data_type = self.required(node, &fields, "type", "\"WORD\"").and_then(|own| {
            let found = Elementary::from_name(&self.name(own)?.text)
                .filter(|found| found.is(bumpless_model::Generic::Bit));
            found.or_else(|| {
                self.refuse(own, "BOOL, BYTE, WORD, DWORD or LWORD", "convert the value in a block")
            })
        });
        let address = self.required(node, &fields, "address", "\"h0\"");
        let address = address.and_then(|own| Some(Name::new(self.scalar(own)?, own.span())));
        let safe = fields.get("safe").and_then(|own| self.value(own));
        let direction =
            if is_output { PointDirection::Output { safe } } else { PointDirection::Input };
        let options = Default::default();
        Some(PointSpec { name, address: address?, data_type: data_type?, direction, options })
    }
}
