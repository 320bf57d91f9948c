//! A point, as its driver's side sees it.

use std::sync::Arc;

use super::conversion::Conversion;
use super::image::Image;
use super::point::{Point, Quality, Reading};

pub struct Channel {
    pub point: Arc<Point>,
    /// The point's place among those that the project gives the driver.
    pub position: usize,
    pub address: String,
    pub conversion: Conversion,
    /// An output's safe value, or what a bad input reads as if it does not hold its value.
    pub fallback: Option<u64>,
    pub max_age: Option<u64>,
    /// If it is simulated: the point through which blocks play the plant.
    pub twin: Option<Arc<Point>>,
    /// An output of a driver that is being replaced, which no successor takes over.
    pub is_abandoned: bool,
    pub state: ChannelState,
}

#[derive(Clone, Copy, Default)]
pub struct ChannelState {
    /// An input's last good value, as the device gave it and as blocks see it.
    pub raw: Option<u64>,
    pub value: u64,
    pub quality: Quality,
    pub was_exchanged: bool,
    /// What blocks were last shown, and what the twin last had.
    pub published: Option<Reading>,
    pub mirrored: Option<u64>,
}

impl Channel {
    pub fn reading(&self) -> Reading {
        let ChannelState { value, quality, .. } = self.state;
        match quality {
            _ if self.point.is_output => (0, quality),
            Quality::Good => (value, quality),
            _ => (self.fallback.unwrap_or(value), quality),
        }
    }

    pub fn take_raw(&mut self, raw: u64) {
        match self.conversion.input(raw) {
            Some(value) => {
                (self.state.raw, self.state.value, self.state.quality) =
                    (Some(raw), value, Quality::Good)
            }
            None => self.state.quality = Quality::Bad,
        }
    }

    /// An output as blocks mean it.
    pub fn output(&self, image: &Image) -> u64 {
        let driven = image.driven(&self.point).filter(|_| !self.is_abandoned);
        let finite = driven.filter(|own| super::conversion::is_finite(self.point.data_type, *own));
        finite.or(self.fallback).unwrap_or(0)
    }

    /// What the device must be given, or what it last gave.
    pub fn raw(&self, image: &Image) -> u64 {
        let output = || self.conversion.output(self.output(image)).map(|(raw, _)| raw);
        if self.point.is_output { output() } else { self.state.raw }.unwrap_or(0)
    }

    /// Whether this is the same point at the same place of a device.
    pub fn continues(&self, earlier: &Self) -> bool {
        (self.point.id, &self.address, self.conversion.raw, self.twin.is_some())
            == (earlier.point.id, &earlier.address, earlier.conversion.raw, earlier.twin.is_some())
    }

    /// Goes on from an earlier channel's state, under this one's scale.
    pub fn take_over(&mut self, earlier: ChannelState) {
        self.state = ChannelState { published: None, ..earlier };
        let value = earlier.raw.map(|raw| self.conversion.input(raw));
        match value {
            Some(Some(value)) => self.state.value = value,
            Some(None) => self.state.quality = Quality::Bad,
            None => {}
        }
    }
}
