//! The layers that communication blocks can open now.

use std::sync::Arc;

use bumpless_plugin::abi;
use bumpless_plugin::layer::LinkConfig;
use parking_lot::RwLock;

use super::link::{self, Listener};
use super::{Member, Plugins};
use crate::isolation;

/// A part of the runtime that serves some of a layer's IDs itself.
pub trait OwnLayer: Send + Sync {
    /// The layer, which carries values.
    fn name(&self) -> &str;
    /// `None` leaves the ID to the layer's plugin.
    fn open(
        &self,
        config: &LinkConfig,
        listener: &Arc<dyn Listener>,
    ) -> Option<Result<Box<dyn OwnLink>, String>>;
}

/// Dropping it closes the link.
pub trait OwnLink: Send {
    /// Returns a `bumpless_result`.
    fn send(&mut self, message: &[u8]) -> u32;
}

pub struct Layers {
    pub plugins: RwLock<Arc<Plugins>>,
    pub own: RwLock<Vec<Arc<dyn OwnLayer>>>,
}

pub struct Layer {
    pub carries_values: bool,
    plugin: (Member, usize),
    own: Option<Arc<dyn OwnLayer>>,
}

/// Dropping it closes the link.
pub enum Link {
    Native(link::Link),
    Other(Box<dyn OwnLink>),
}

impl Layers {
    pub fn layer(&self, name: &str) -> Option<Layer> {
        let plugins = self.plugins.read();
        let (member, index) = plugins.layer(name)?;
        Some(Layer {
            carries_values: member.library.manifest.layers[index].1,
            plugin: (member.clone(), index),
            own: self.own.read().iter().find(|own| own.name().eq_ignore_ascii_case(name)).cloned(),
        })
    }
}

impl Layer {
    pub fn open(self, config: &LinkConfig, listener: Arc<dyn Listener>) -> Option<Link> {
        let (Member { library, isolation, .. }, index) = self.plugin;
        let opened = match (self.own.and_then(|own| own.open(config, &listener)), isolation) {
            (Some(own), _) => own,
            (None, Some(limit)) => {
                isolation::open_link(&library.source, limit, index, config, &listener)
            }
            (None, None) => {
                return library.native().ok()?.layers[index]
                    .open(config, listener)
                    .map(Link::Native);
            }
        };
        opened.map(Link::Other).map_err(|reason| listener.event(abi::LINK_CLOSED, &reason)).ok()
    }
}

impl Link {
    /// Returns a `bumpless_result`.
    pub fn send(&mut self, message: &[u8]) -> u32 {
        match self {
            Self::Native(link) => link.send(message),
            Self::Other(link) => link.send(message),
        }
    }
}
