//! `GetInstancePath` and `GetInstancePathAndName`. As in FORTE, the path leaves out the resource.

use bumpless_engine::service::{Block, Service, ServiceSpec};
use bumpless_model::Generic;
use bumpless_model::value::store_text;

use crate::Created;
use crate::pins::Find;

struct InstancePath {
    path: String,
    name: String,
    separator: usize,
    path_pin: usize,
    name_pin: Option<usize>,
    cnf: usize,
}

pub fn create(spec: &ServiceSpec<'_>) -> Created {
    let (parent, name) = spec.path.rsplit_once('.').unwrap_or(("", spec.path));
    let name_pin = spec.text("Name").ok();
    Ok(Box::new(InstancePath {
        // The block's own name ends the path, unless it has a pin to itself.
        path: if name_pin.is_some() { parent } else { spec.path }.to_owned(),
        name: name.to_owned(),
        separator: spec.pin_of("Sep", "CHAR pin", |found| found.is(Generic::Char))?,
        path_pin: spec.text("Path")?,
        name_pin,
        cnf: spec.event_output("CNF")?,
    }))
}

impl Service for InstancePath {
    fn on_event(&mut self, _: usize, block: &mut dyn Block) {
        let separator = char::from_u32(block.value(self.separator).bits() as u32).unwrap_or('/');
        let path = self.path.chars().map(|c| if c == '.' { separator } else { c });
        let (data_type, bytes) = block.value_mut(self.path_pin);
        if !store_text(data_type, bytes, path) {
            block.notice("a string was cut short");
        }
        if let Some(pin) = self.name_pin {
            block.set_text(pin, &self.name);
        }
        block.emit(self.cnf);
    }
}
