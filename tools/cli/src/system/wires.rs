//! In a simulation, joins the Modbus clients of a project to the servers that it has itself.

use bumpless_field::SimulatedPlant;
use bumpless_model::project::{DeviceSpec, DriverSpec, PointDirection, PointSpec};

/// A device, a driver and a point.
type End = (usize, String, String);

struct Wire {
    from: End,
    to: End,
    /// What it has carried last.
    bits: Option<u64>,
}

pub struct Wires {
    plants: Vec<Option<SimulatedPlant>>,
    wires: Vec<Wire>,
}

fn serves(server: &DriverSpec, client: &DriverSpec) -> bool {
    let setting = |own: &'_ DriverSpec, key| own.settings.get(key).map(|(text, _)| text.clone());
    let units =
        setting(server, "unit").map(|own| (own, setting(client, "unit").unwrap_or("1".into())));
    let addresses = setting(server, "address").zip(setting(client, "address"));
    (server.driver.is("modbus-tcp-server") && client.driver.is("modbus-tcp"))
        && addresses.is_some_and(|(one, other)| one == other)
        && units.is_none_or(|(one, other)| one == other)
}

fn is_same(one: &PointSpec, other: &PointSpec) -> bool {
    one.address.is(&other.address.text)
        && (one.data_type, one.options.raw, one.options.scale)
            == (other.data_type, other.options.raw, other.options.scale)
        && !(one.options.simulated || other.options.simulated)
}

impl Wires {
    /// `plants` are by device.
    pub fn new(devices: &[DeviceSpec], plants: Vec<Option<SimulatedPlant>>) -> Self {
        let drivers = devices
            .iter()
            .enumerate()
            .flat_map(|(at, own)| own.drivers.iter().map(move |own| (at, own)));
        let end = |(device, driver): (usize, &DriverSpec), point: &PointSpec| {
            (device, driver.name.text.clone(), point.name.text.clone())
        };
        let mut wires = Vec::new();
        for server in drivers.clone() {
            for client in drivers.clone().filter(|client| serves(server.1, client.1)) {
                for own in &client.1.points {
                    let Some(served) = server.1.points.iter().find(|other| is_same(own, other))
                    else {
                        continue;
                    };
                    let (from, to) = match own.direction {
                        PointDirection::Input => (end(server, served), end(client, own)),
                        PointDirection::Output { .. } => (end(client, own), end(server, served)),
                    };
                    wires.push(Wire { from, to, bits: None });
                }
            }
        }
        Self { plants, wires }
    }

    /// Returns whether a value has moved.
    pub fn carry(&mut self) -> bool {
        let mut has_moved = false;
        for Wire { from, to, bits } in &mut self.wires {
            let (Some(source), Some(sink)) = (&self.plants[from.0], &self.plants[to.0]) else {
                continue;
            };
            let new = source.read(&from.1, &from.2).map(|own| own.as_ref().bits());
            if let Some(new) = new.filter(|new| *bits != Some(*new))
                && source.is_connected(&from.1)
                && sink.set_input(&to.1, &to.2, new).is_ok()
            {
                (*bits, has_moved) = (Some(new), true);
            }
        }
        has_moved
    }
}
