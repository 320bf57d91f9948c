//! Where an open block's messages go.

use std::sync::Arc;

use bumpless_plugin::abi;

use super::encoding::Encoding;
use super::endpoint::Outcome;
use super::inbox::Chute;
use super::layout::Layout;
use super::local;
use super::receiver::Receiver;
use crate::plugins::Link;

pub enum Outlet {
    Simulated,
    /// One chute for each subscriber.
    Local(Vec<Chute>),
    Plugin {
        link: Link,
        receiver: Arc<Receiver>,
        encoding: Encoding,
        buffer: Vec<u8>,
    },
}

impl Outlet {
    /// Allocates and waits only if the plugin does.
    pub fn send(&mut self, layout: &Layout, image: &[u8]) -> Outcome {
        match self {
            Self::Simulated => Outcome::Sent,
            Self::Local(chutes) => {
                chutes.iter_mut().for_each(|chute| local::post(layout, image, chute));
                Outcome::Sent
            }
            Self::Plugin { link, encoding, buffer, .. } => {
                match encoding.encode(layout, image, buffer).map(|message| link.send(message)) {
                    Some(abi::OK) => Outcome::Sent,
                    Some(abi::NO_PEER) => Outcome::NoSocket,
                    Some(abi::BROKEN) => Outcome::Broken,
                    _ => Outcome::Failed,
                }
            }
        }
    }
}
