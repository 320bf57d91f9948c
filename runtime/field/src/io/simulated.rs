//! The plant's side of the points in a simulation. Names ignore letter case.

use std::sync::Arc;

use bumpless_model::Value;

use super::Drivers;
use super::point::Quality;
use super::station::Station;

pub struct SimulatedPlant(pub(crate) Arc<Drivers>);

impl SimulatedPlant {
    fn station(&self, driver: &str) -> Option<Arc<Station>> {
        let all = self.0.running().1;
        Some(all.iter().find(|own| own.recipe.name.eq_ignore_ascii_case(driver))?.station.clone())
    }

    /// `None` if there is no such driver.
    pub fn point_names(&self, driver: &str) -> Option<Vec<String>> {
        Some(self.station(driver)?.points().into_iter().map(|point| point.name).collect())
    }

    /// An input as blocks see it, or an output as its device must have it, before any scaling.
    pub fn read(&self, driver: &str, point: &str) -> Option<Value> {
        let station = self.station(driver)?;
        let state = station.state.lock();
        let own = state.channels.iter().find(|own| own.point.name.eq_ignore_ascii_case(point))?;
        let bits = if own.point.is_output { own.output(&station.image) } else { own.reading().0 };
        Some(Value::from_bits(own.point.data_type, bits))
    }

    /// The error completes a sentence about the point.
    pub fn set_input(&self, driver: &str, point: &str, bits: u64) -> Result<(), &'static str> {
        let station = self.station(driver).ok_or("does not exist")?;
        let state = &mut *station.state.lock();
        let index =
            state.channels.iter().position(|own| own.point.name.eq_ignore_ascii_case(point));
        let channel = &mut state.channels[index.ok_or("does not exist")?];
        if channel.point.is_output {
            return Err("is an output");
        }
        if !state.status.healthy {
            return Err("belongs to a driver that is disconnected");
        }
        (channel.state.value, channel.state.quality) = (bits, Quality::Good);
        state.publish(&station.image, index.into_iter());
        Ok(())
    }

    pub fn is_connected(&self, driver: &str) -> bool {
        self.station(driver).is_some_and(|own| own.state.lock().status.healthy)
    }

    /// Lets a driver lose its device, or find it again.
    pub fn set_connected(&self, driver: &str, is_connected: bool) {
        if let Some(station) = self.station(driver) {
            let mut state = station.state.lock();
            let quality = if is_connected { Quality::Good } else { Quality::Bad };
            state.channels.iter_mut().for_each(|channel| channel.state.quality = quality);
            state.publish_all(&station.image);
            state.set_health(is_connected, "simulated");
        }
    }
}
