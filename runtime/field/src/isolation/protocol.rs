//! What a parent and its child say. Both are one build, so this is no format and has no version.

use std::io::{self, Read, Write};
use std::sync::Arc;
use std::time::Duration;

use bumpless_formats::MAX_FILE_SIZE;
use bumpless_plugin::driver::{About, DriverConfig, Point, Problem};
use bumpless_plugin::layer::{LinkConfig, Pin, Role};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::conformance::{Finding, Trial};
use crate::plugins::driver::Description;
use crate::plugins::manifest::Manifest;
use crate::plugins::native::Refusal;

/// A plugin may scribble over its process, so the length of a message is not trusted.
const MAX_MESSAGE: usize = MAX_FILE_SIZE + 4096;

#[derive(Clone, Serialize, Deserialize)]
pub enum Source {
    Bundled(String),
    File(Arc<[u8]>),
}

/// Each gets one [`Answer`]. Values are those of all a driver's points.
#[derive(Serialize, Deserialize)]
pub enum Order {
    Load(Source),
    CreateDriver(usize, DriverMessage),
    Start(Vec<u64>),
    Outputs(Vec<u64>),
    Stop(Vec<u64>, Duration),
    OpenService(usize, Vec<u8>),
    Request(usize, Vec<u8>),
    OpenLink(usize, LinkMessage),
    Send(Vec<u8>),
    Close,
    Ping,
    Test(Trial),
}

#[derive(Serialize, Deserialize)]
pub enum Answer {
    Loaded(Result<Manifest, Refusal>),
    Created(Result<Description, Vec<ProblemMessage>>),
    Done(bool),
    Sent(u32),
    Tested,
}

#[derive(Serialize, Deserialize)]
pub enum Notice {
    Answer(Answer),
    /// A driver's changes, and its report.
    Round(Vec<(usize, PointChange)>, bool, String),
    Emit(usize, Vec<u8>),
    Fail(String),
    Heartbeat(u32),
    LinkEvent(u32, String),
    Received(Vec<u8>),
    /// A conformance test has begun, or has found something.
    Testing(String),
    Found(Finding),
    /// From the parent's side: the process is gone, for this reason.
    Ended(String),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum PointChange {
    Input(u64),
    Good(bool),
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct DriverMessage(Vec<(String, String)>, Vec<([String; 3], u32, bool)>);

#[derive(Serialize, Deserialize)]
pub struct ProblemMessage(Option<(bool, usize)>, String, String);

#[derive(Serialize, Deserialize)]
pub struct LinkMessage(u32, String, [Vec<(String, usize, usize)>; 2]);

impl From<&DriverConfig> for DriverMessage {
    fn from(config: &DriverConfig) -> Self {
        let point = |Point { name, address, type_name, bits, is_output }| {
            ([name, address, type_name], bits, is_output)
        };
        Self(config.settings.clone(), config.points.iter().cloned().map(point).collect())
    }
}

impl From<DriverMessage> for DriverConfig {
    fn from(DriverMessage(settings, points): DriverMessage) -> Self {
        let point = |([name, address, type_name], bits, is_output): ([String; 3], _, _)| Point {
            name,
            address,
            type_name,
            bits,
            is_output,
        };
        Self { settings, points: points.into_iter().map(point).collect() }
    }
}

impl From<Problem> for ProblemMessage {
    fn from(Problem { about, message, help }: Problem) -> Self {
        let about = match about {
            About::Driver => None,
            About::Setting(index) => Some((false, index)),
            About::Point(index) => Some((true, index)),
        };
        Self(about, message, help)
    }
}

impl From<ProblemMessage> for Problem {
    fn from(ProblemMessage(about, message, help): ProblemMessage) -> Self {
        let about = match about {
            None => About::Driver,
            Some((false, index)) => About::Setting(index),
            Some((true, index)) => About::Point(index),
        };
        about.problem(message, help)
    }
}

impl From<&LinkConfig> for LinkMessage {
    fn from(config: &LinkConfig) -> Self {
        let pins = |all: &Vec<Pin>| {
            all.iter().map(|own| (own.type_name.clone(), own.size, own.count)).collect()
        };
        Self(
            config.role as u32,
            config.parameters.clone(),
            [&config.sent, &config.received].map(pins),
        )
    }
}

impl From<LinkMessage> for LinkConfig {
    fn from(LinkMessage(role, parameters, pins): LinkMessage) -> Self {
        let pin = |(type_name, size, count)| Pin { type_name, size, count };
        let [sent, received] = pins.map(|all| all.into_iter().map(pin).collect());
        let mut roles = [Role::Publisher, Role::Subscriber, Role::Client].into_iter();
        Self {
            role: roles.find(|own| *own as u32 == role).unwrap_or(Role::Server),
            parameters,
            sent,
            received,
        }
    }
}

pub fn write(mut to: impl Write, message: &impl Serialize) -> io::Result<()> {
    let mut frame = postcard::to_extend(message, vec![0; 4]).map_err(io::Error::other)?;
    let length = (frame.len() - 4) as u32;
    frame[..4].copy_from_slice(&length.to_le_bytes());
    to.write_all(&frame)
}

pub fn read<T: DeserializeOwned>(from: &mut impl Read) -> io::Result<T> {
    let mut length = [0; 4];
    from.read_exact(&mut length)?;
    let length = u32::from_le_bytes(length) as usize;
    if length > MAX_MESSAGE {
        return Err(io::ErrorKind::InvalidData.into());
    }
    let mut frame = vec![0; length];
    from.read_exact(&mut frame)?;
    postcard::from_bytes(&frame).map_err(|_| io::ErrorKind::InvalidData.into())
}
