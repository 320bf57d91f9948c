//! An I/O driver. A point's address is the place of a number in a file, counted from 0.

use std::ffi::CStr;

use bumpless_plugin::Device;
use bumpless_plugin::driver::{About, DriverConfig, DriverHost, Problem};

pub struct TextFile {
    path: String,
    /// By point.
    places: Vec<usize>,
}

impl Device for TextFile {
    const NAME: &'static CStr = c"textfile";

    fn new(config: &DriverConfig) -> Result<Self, Vec<Problem>> {
        let mut problems = config.unknown_settings(&["path"]);
        let path = config.setting("path").map_or("", |(text, _)| text).to_owned();
        if path.is_empty() {
            problems.push(About::Driver.problem("the path is missing", "add the setting path"));
        }
        let mut places = Vec::new();
        for (index, point) in config.points.iter().enumerate() {
            match point.address.parse() {
                Ok(place) if !point.is_output && point.type_name == "LREAL" => places.push(place),
                _ => problems.push(About::Point(index).problem(
                    "the file has no such point",
                    "make it an input with raw: \"LREAL\", and a number as its address",
                )),
            }
        }
        if problems.is_empty() { Ok(Self { path, places }) } else { Err(problems) }
    }

    fn exchange(&mut self, points: &DriverHost) -> Result<(), String> {
        let text =
            std::fs::read_to_string(&self.path).map_err(|why| format!("{}: {why}", self.path))?;
        for (point, place) in self.places.iter().enumerate() {
            match text.split_whitespace().nth(*place).map(str::parse::<f64>) {
                Some(Ok(value)) => points.set_input(point, value.to_bits()),
                _ => points.set_good(point, false),
            }
        }
        Ok(())
    }
}
