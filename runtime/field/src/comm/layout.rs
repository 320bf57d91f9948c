//! Where the SD or the RD pins of a block lie in an image.

use std::ops::Range;

use bumpless_engine::service::{Block, ServiceSpec};
use bumpless_model::{DataType, Diagnostic, ValueRef};
use bumpless_plugin::layer::Pin;

use crate::{codes, pins};

const MAX_IMAGE: usize = 256 << 10;
/// A queue holds about this many bytes, within the limits on its number of messages.
const QUEUE_BYTES: usize = 64 << 10;
const QUEUE_DEPTHS: (usize, usize) = (8, 256);

#[derive(Default)]
pub struct Layout {
    pub slots: Vec<Slot>,
    /// The image of the pins' initial values.
    pub initial: Vec<u8>,
}

pub struct Slot {
    variable: usize,
    pub data_type: DataType,
    pub range: Range<usize>,
}

impl Layout {
    /// The pins `prefix_1`, `prefix_2` and so on.
    pub fn new(spec: &ServiceSpec<'_>, prefix: &str) -> Result<Self, Diagnostic> {
        let mut layout = Self::default();
        for variable in (1..).map_while(|number| spec.code.variable(&format!("{prefix}_{number}")))
        {
            let value = pins::initial(spec, variable);
            if layout.size() + value.bytes.len() > MAX_IMAGE {
                let message = format!(
                    "block {}: its {prefix} pins take more than {MAX_IMAGE} bytes",
                    spec.path
                );
                let error = Diagnostic::error(codes::MESSAGE_TOO_LARGE, spec.span, message);
                return Err(error.help("spread the data over several blocks"));
            }
            layout.push(variable, value);
        }
        Ok(layout)
    }

    pub fn push(&mut self, variable: usize, value: ValueRef<'_>) {
        let range = self.size()..self.size() + value.bytes.len();
        self.slots.push(Slot { variable, data_type: value.data_type.clone(), range });
        self.initial.extend(value.bytes);
    }

    pub fn size(&self) -> usize {
        self.initial.len()
    }

    /// How many messages may wait.
    pub fn depth(&self) -> usize {
        (QUEUE_BYTES / self.size().max(1)).clamp(QUEUE_DEPTHS.0, QUEUE_DEPTHS.1)
    }

    pub fn values<'a>(&'a self, image: &'a [u8]) -> impl Iterator<Item = ValueRef<'a>> {
        let value = |slot: &'a Slot| ValueRef {
            data_type: &slot.data_type,
            bytes: &image[slot.range.clone()],
        };
        self.slots.iter().map(value)
    }

    pub fn gather(&self, block: &dyn Block, image: &mut [u8]) {
        for slot in &self.slots {
            image[slot.range.clone()].copy_from_slice(block.value(slot.variable).bytes);
        }
    }

    pub fn scatter(&self, image: &[u8], block: &mut dyn Block) {
        for slot in &self.slots {
            block.value_mut(slot.variable).1.copy_from_slice(&image[slot.range.clone()]);
        }
    }

    /// The same types, but for the capacities of string pins.
    pub fn matches(&self, other: &Self) -> bool {
        let alike = |(own, other): (&Slot, &Slot)| match (&own.data_type, &other.data_type) {
            (DataType::String { wide, .. }, DataType::String { wide: other, .. }) => wide == other,
            (own, other) => own == other,
        };
        self.slots.len() == other.slots.len() && self.slots.iter().zip(&other.slots).all(alike)
    }

    /// As plugins see them.
    pub fn pins(&self) -> Vec<Pin> {
        let pin = |slot: &Slot| {
            let (mut element, mut count) = (&slot.data_type, 1);
            while let DataType::Array(array) = element {
                (element, count) = (&array.element, count * array.length);
            }
            Pin { type_name: element.to_string(), size: element.size(), count }
        };
        self.slots.iter().map(pin).collect()
    }
}

/// Stores as many code units as fit in a string variable, without splitting a character. Returns
/// whether all did.
pub fn store_units(variable: &mut [u8], wide: bool, capacity: u16, units: &[u8]) -> bool {
    let mut length = units.len().min(usize::from(capacity) << u8::from(wide));
    if length < units.len() && wide {
        length -= if length >= 2 && units[length - 1] & 0xFC == 0xD8 { 2 } else { 0 };
    } else if let (true, Ok(text)) = (length < units.len(), str::from_utf8(units)) {
        length = text.floor_char_boundary(length);
    }
    let (header, rest) = variable.split_at_mut(bumpless_model::data_type::STRING_HEADER);
    header.copy_from_slice(&((length >> u8::from(wide)) as u16).to_le_bytes());
    rest[..length].copy_from_slice(&units[..length]);
    rest[length..].fill(0);
    length == units.len()
}
