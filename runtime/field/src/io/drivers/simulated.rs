//! The plant's side of simulated points. Names ignore letter case.

use std::sync::Arc;

use bumpless_model::Value;

use super::{Drivers, Station};
use crate::plugins::PointAccess;

pub struct SimulatedPlant(pub(crate) Arc<Drivers>);

impl SimulatedPlant {
    fn station(&self, driver: &str) -> Option<&Station> {
        let mut stations = self.0.all.iter().map(|own| &*own.station);
        stations.find(|own| own.status.lock().name.eq_ignore_ascii_case(driver))
    }

    fn point(&self, driver: &str, point: &str) -> Option<(&Station, usize)> {
        let (station, index) = (self.station(driver)?, self.0.image.find(|| point.chars())?);
        station.points.contains(&index).then(|| (station, index - station.points.start))
    }

    /// `None` if there is no such driver.
    pub fn point_names(&self, driver: &str) -> Option<Vec<String>> {
        Some(self.station(driver)?.all().iter().map(|point| point.name.clone()).collect())
    }

    /// An input as blocks see it, or an output as the driver would write it.
    pub fn read(&self, driver: &str, point: &str) -> Option<Value> {
        let (station, index) = self.point(driver, point)?;
        let point = &station.all()[index];
        let bits = if point.safe.is_some() { station.output(index) } else { point.read().0 };
        Some(Value::from_bits(point.data_type, bits))
    }

    /// The error completes a sentence about the point.
    pub fn set_input(&self, driver: &str, point: &str, bits: u64) -> Result<(), &'static str> {
        let (station, index) = self.point(driver, point).ok_or("does not exist")?;
        if station.all()[index].safe.is_some() {
            return Err("is an output");
        }
        if !station.status.lock().healthy {
            return Err("belongs to a driver that is disconnected");
        }
        station.set_input(index, bits);
        self.0.image.wake_watchers();
        Ok(())
    }

    /// Lets a driver lose its device, or find it again.
    pub fn set_connected(&self, driver: &str, is_connected: bool) {
        if let Some(station) = self.station(driver) {
            station.mark_all(is_connected);
            station.report(is_connected, "simulated");
        }
    }
}
