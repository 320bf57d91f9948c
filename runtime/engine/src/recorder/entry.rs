//! What a tape holds. The JSON form is that of stored recordings, so it is a promise.

use std::borrow::Cow;

use bumpless_model::Nanos;
use bumpless_model::command::RunState;
use bumpless_model::timing::Alarm;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{Force, Queued, Step};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Entry<'a> {
    /// This and the next three describe the state at the start. `order` sorts those of a kind.
    Begin {
        now: Nanos,
        epoch: Nanos,
        state: RunState,
        mode: u32,
    },
    Armed {
        block: u32,
        due: Nanos,
        order: u64,
    },
    Queued {
        order: u64,
        event: Queued,
    },
    Forces(Cow<'a, [Force]>),

    /// So many events run before the next input.
    Run(u64),
    /// By how much each has moved.
    Clock {
        now: Nanos,
        epoch: Nanos,
    },
    /// The timers that are due are released.
    Timers,
    Wake(u32),
    Step(Cow<'a, Step>),
    Mode(u32),
    Conditions,
    Alarm(Alarm),
    Watchdog,

    /// This and the rest are what a service does in a call. The bytes up to `size` are zero.
    Set {
        offset: u32,
        size: u32,
        bytes: Bytes<'a>,
    },
    Emit(u32),
    Fail(Cow<'a, str>),
    Return,
}

impl Entry<'_> {
    pub(super) fn is_from_service(&self) -> bool {
        matches!(self, Self::Set { .. } | Self::Emit(_) | Self::Fail(_) | Self::Return)
    }
}

/// Hexadecimal in JSON, and as they are on a tape.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bytes<'a>(pub Cow<'a, [u8]>);

impl Serialize for Bytes<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match serializer.is_human_readable() {
            true => serializer.serialize_str(&hex::encode(&self.0)),
            false => serializer.serialize_bytes(&self.0),
        }
    }
}

impl<'de> Deserialize<'de> for Bytes<'_> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let bytes = match deserializer.is_human_readable() {
            true => hex::decode(String::deserialize(deserializer)?).map_err(D::Error::custom)?,
            false => Vec::deserialize(deserializer)?,
        };
        Ok(Self(bytes.into()))
    }
}
