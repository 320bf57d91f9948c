//! The driver `iio`: converters and sensors of Linux's Industrial I/O subsystem, through sysfs.
//!
//! ```ron
//! "Adc": (
//!     driver: "iio",
//!     settings: {"device": "ads1015", "poll": "T#50ms"},
//!     inputs: {"Supply": (type: "REAL", raw: "LREAL", address: "voltage0")},
//! ),
//! ```
//!
//! `device` is what a device's `name` file holds, or the path of its folder. An address is a channel,
//! such as `voltage0`, `accel_x` or `temp`. Values are in the kernel's units, such as millivolts
//! (`Documentation/ABI/testing/sysfs-bus-iio`): the raw value plus the offset, times the scale.

#![forbid(unsafe_code)]

use std::ffi::CStr;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use bumpless_plugin::driver::{About, DriverConfig, DriverHost, Problem};
use bumpless_plugin::{Device, Polled};

const DEVICES: &str = "/sys/bus/iio/devices";

bumpless_plugin::export!(bumpless_plugin::plugin!(drivers: [Polled<Iio>]));

struct Iio {
    device: String,
    /// By point, with whether it is an output.
    channels: Vec<(String, bool)>,
}

/// The files of one channel.
struct Channel<'a> {
    folder: &'a Path,
    direction: &'static str,
    name: &'a str,
}

impl Channel<'_> {
    fn path(&self, name: &str, attribute: &str) -> PathBuf {
        self.folder.join(format!("{}_{name}_{attribute}", self.direction))
    }

    fn number(&self, name: &str, attribute: &str) -> io::Result<Option<f64>> {
        match fs::read_to_string(self.path(name, attribute)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            text => text?.trim().parse().map(Some).map_err(io::Error::other),
        }
    }

    /// The channel's own, or else the one that all channels of its type share.
    fn shared(&self, attribute: &str, default: f64) -> io::Result<f64> {
        let end = self.name.find(|own: char| !own.is_ascii_alphabetic()).unwrap_or(self.name.len());
        let kind = &self.name[..end];
        let differential = self.name.contains('-').then(|| format!("{kind}-{kind}"));
        let mut names =
            [Some(self.name), differential.as_deref(), Some(kind)].into_iter().flatten();
        names.find_map(|name| self.number(name, attribute).transpose()).unwrap_or(Ok(default))
    }

    fn read(&self) -> io::Result<f64> {
        // Some drivers do the arithmetic themselves.
        if let Some(value) = self.number(self.name, "input")? {
            return Ok(value);
        }
        let raw = self.number(self.name, "raw")?.ok_or(io::ErrorKind::NotFound)?;
        Ok((raw + self.shared("offset", 0.0)?) * self.shared("scale", 1.0)?)
    }

    fn write(&self, value: f64) -> io::Result<()> {
        let raw = (value / self.shared("scale", 1.0)? - self.shared("offset", 0.0)?).round();
        if !raw.is_finite() {
            return Err(io::Error::other("its scale is zero"));
        }
        // The kernel takes a value in one write.
        let mut file =
            File::options().write(true).truncate(true).open(self.path(self.name, "raw"))?;
        file.write_all(format!("{}\n", raw as i64).as_bytes())
    }
}

impl Iio {
    /// A device's number changes when it is plugged in again, so it is looked up each time.
    fn folder(&self) -> Option<PathBuf> {
        if self.device.contains('/') {
            return Some(PathBuf::from(&self.device)).filter(|own| own.is_dir());
        }
        let is_named = |own: &PathBuf| {
            fs::read_to_string(own.join("name")).is_ok_and(|name| name.trim() == self.device)
        };
        fs::read_dir(DEVICES).ok()?.flatten().map(|entry| entry.path()).filter(is_named).min()
    }
}

impl Device for Iio {
    const NAME: &'static CStr = c"iio";

    fn new(config: &DriverConfig) -> Result<Self, Vec<Problem>> {
        let mut problems = config.unknown_settings(&["device"]);
        let device = config.setting("device").map_or("", |(text, _)| text).to_owned();
        if device.is_empty() {
            problems.push(
                About::Driver.problem(
                    "the device is missing",
                    format!("set device to a name under {DEVICES}"),
                ),
            );
        }
        for (index, point) in config.points.iter().enumerate() {
            let is_allowed = |own: char| own.is_ascii_alphanumeric() || "_-".contains(own);
            if point.address.is_empty() || !point.address.chars().all(is_allowed) {
                problems.push(
                    About::Point(index)
                        .problem("this is no channel", "write one like voltage0 or accel_x"),
                );
            } else if point.type_name != "LREAL" {
                problems.push(
                    About::Point(index)
                        .problem("a channel's value is an LREAL", "add raw: \"LREAL\""),
                );
            }
        }
        let channels =
            config.points.iter().map(|own| (own.address.clone(), own.is_output)).collect();
        if problems.is_empty() { Ok(Self { device, channels }) } else { Err(problems) }
    }

    fn exchange(&mut self, points: &DriverHost) -> Result<(), String> {
        let folder =
            &self.folder().ok_or_else(|| format!("there is no IIO device {}", self.device))?;
        let mut failure = None;
        // One channel that fails must not keep the others from their values.
        for (point, (name, is_output)) in self.channels.iter().enumerate() {
            let channel =
                Channel { folder, direction: if *is_output { "out" } else { "in" }, name };
            let outcome = match points.output(point).filter(|_| *is_output) {
                Some(bits) => channel.write(f64::from_bits(bits)),
                None => channel.read().map(|value| points.set_input(point, value.to_bits())),
            };
            failure = failure.or(outcome.err().map(|error| format!("{name}: {error}")));
        }
        failure.map_or(Ok(()), Err)
    }
}
