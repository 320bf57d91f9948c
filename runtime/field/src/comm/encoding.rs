//! Between images and the bytes that a layer carries.

use bumpless_model::{DataType, View};

use super::fbdk::{self, Reader, Unreadable, Writer};
use super::layout::{Layout, store_units};

/// The longest `fbdk` message: what one UDP datagram can hold.
pub const MAX_MESSAGE: usize = 65_507;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    Fbdk,
    /// The bytes of one STRING.
    Raw,
    /// The image itself, for a layer that carries values.
    Values,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Decoded {
    /// The bytes that the message took up.
    pub length: usize,
    pub was_cut: bool,
}

impl Encoding {
    pub fn suits(self, layout: &Layout) -> bool {
        let is_string =
            |data_type: &_| matches!(data_type, DataType::String { wide: false, capacity: 1.. });
        self != Self::Raw
            || (layout.slots.len() <= 1 && layout.slots.iter().all(|own| is_string(&own.data_type)))
    }

    /// What [`Encoding::encode`] needs.
    pub fn buffer(self, layout: &Layout) -> Vec<u8> {
        vec![0; if self == Self::Fbdk { self.longest(layout) } else { 0 }]
    }

    /// No message that [`Encoding::encode`] makes is longer.
    pub fn longest(self, layout: &Layout) -> usize {
        let pins = layout.slots.iter().map(|slot| fbdk::longest(&slot.data_type));
        if self == Self::Fbdk { pins.sum::<usize>().min(MAX_MESSAGE) } else { layout.size() }
    }

    /// Does not allocate. `None` if the message is too long.
    pub fn encode<'a>(
        self,
        layout: &'a Layout,
        image: &'a [u8],
        buffer: &'a mut [u8],
    ) -> Option<&'a [u8]> {
        match self {
            Self::Values => Some(image),
            Self::Raw => match layout.values(image).next().map(|value| value.view()) {
                Some(View::Text { units, .. }) => Some(units),
                _ => Some(&[]),
            },
            Self::Fbdk if layout.slots.is_empty() => Some(&[fbdk::NULL]),
            Self::Fbdk => {
                let mut writer = Writer(buffer);
                layout.values(image).try_for_each(|value| writer.value(value))?;
                let left = writer.0.len();
                Some(&buffer[..buffer.len() - left])
            }
        }
    }

    /// Reads the first message of `bytes` over `image`, which an error may leave half written.
    pub fn decode(
        self,
        layout: &Layout,
        bytes: &[u8],
        is_stream: bool,
        image: &mut [u8],
    ) -> Result<Decoded, Unreadable> {
        let whole = |length| Ok(Decoded { length, was_cut: false });
        let Some(first) = layout.slots.first() else {
            // As on FORTE, a block without data takes any message for an event.
            let is_null = self == Self::Fbdk && is_stream && bytes.first() == Some(&fbdk::NULL);
            return whole(if is_null { 1 } else { bytes.len() });
        };
        match (self, &first.data_type) {
            (Self::Values, _) => {
                image.copy_from_slice(bytes.get(..image.len()).ok_or(Unreadable::Incomplete)?);
                whole(image.len())
            }
            (Self::Raw, &DataType::String { capacity, .. }) => {
                let length = if is_stream { bytes.len().min(capacity.into()) } else { bytes.len() };
                Ok(Decoded {
                    length,
                    was_cut: !store_units(image, false, capacity, &bytes[..length]),
                })
            }
            (Self::Raw, _) => Err(Unreadable::Mismatch),
            (Self::Fbdk, _) => {
                let mut reader = Reader { rest: bytes, was_cut: false };
                for slot in &layout.slots {
                    reader.value(&slot.data_type, &mut image[slot.range.clone()])?;
                }
                Ok(Decoded { length: bytes.len() - reader.rest.len(), was_cut: reader.was_cut })
            }
        }
    }
}
