//! One version of one plugin, checked whole.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock, Weak};

use bumpless_model::Declaration;
use bumpless_model::plugin::SERVICE_PREFIX;
use bumpless_plugin::Entry;
use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use super::manifest::{Interface, Manifest};
use super::native::{Native, Refusal};
use crate::isolation::{self, Source};

/// By hash, so that equal files are one library, whose blocks a swap leaves alone.
static KNOWN: Mutex<BTreeMap<String, Weak<Library>>> = Mutex::new(BTreeMap::new());
static LOADED: Mutex<BTreeMap<String, Arc<Native>>> = Mutex::new(BTreeMap::new());

pub struct Library {
    pub manifest: Manifest,
    /// `None` if it is bundled.
    pub hash: Option<String>,
    pub source: Source,
    /// Those of the blocks, then those of the services.
    pub types: Vec<Declaration>,
    native: OnceLock<Arc<Native>>,
}

pub fn hash(bytes: &[u8]) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

fn load(hash: &str, bytes: &[u8]) -> Result<Arc<Native>, Refusal> {
    let mut loaded = LOADED.lock();
    if !loaded.contains_key(hash) {
        loaded.insert(hash.into(), Arc::new(Native::load(bytes)?));
    }
    Ok(loaded[hash].clone())
}

impl Library {
    pub fn bundled(entry: &'static Entry) -> Result<Arc<Self>, Refusal> {
        let native = Arc::new(Native::bundled(entry)?);
        let source = Source::Bundled(native.manifest.name.clone());
        Self::new(native.manifest.clone(), None, source, OnceLock::from(native))
    }

    /// A child process loads it first if there can be one, so that a library which crashes or hangs
    /// when it is loaded is only refused.
    pub fn open(bytes: Arc<[u8]>) -> Result<Arc<Self>, Refusal> {
        let (hash, source) = (hash(&bytes), Source::File(bytes.clone()));
        if let Some(known) = KNOWN.lock().get(&hash).and_then(Weak::upgrade) {
            return Ok(known);
        }
        let manifest = match isolation::is_possible() {
            true => isolation::describe(&source)?,
            false => load(&hash, &bytes)?.manifest.clone(),
        };
        let library = Self::new(manifest, Some(hash.clone()), source, OnceLock::new())?;
        let mut known = KNOWN.lock();
        known.retain(|_, own| own.strong_count() > 0);
        known.insert(hash, Arc::downgrade(&library));
        Ok(library)
    }

    fn new(
        manifest: Manifest,
        hash: Option<String>,
        source: Source,
        native: OnceLock<Arc<Native>>,
    ) -> Result<Arc<Self>, Refusal> {
        let mut own = Self { manifest, hash, source, types: Vec::new(), native };
        let declare = |interface: &Arc<Interface>| {
            let declared = interface.declare(&own.manifest.name, &own.service_name(interface));
            declared.map_err(|reason| Refusal::Malformed(format!("{}: {reason}", interface.name)))
        };
        own.types = own.interfaces().map(declare).collect::<Result<_, _>>()?;
        Ok(Arc::new(own))
    }

    pub fn interfaces(&self) -> impl Iterator<Item = &Arc<Interface>> {
        self.manifest.blocks.iter().chain(&self.manifest.services)
    }

    /// The hash makes the block of another version another type, to which a swap moves the state.
    pub fn service_name(&self, interface: &Interface) -> String {
        format!("{SERVICE_PREFIX}{}:{}", interface.name, self.hash.as_deref().unwrap_or("bundled"))
    }

    /// Loads its code into this process, if that has not been done.
    pub fn native(&self) -> Result<&Native, Refusal> {
        if let (None, Some(hash), Source::File(bytes)) =
            (self.native.get(), &self.hash, &self.source)
        {
            let native = load(hash, bytes)?;
            if native.manifest != self.manifest {
                return Err(Refusal::Malformed(
                    "it offers something else each time it is loaded".into(),
                ));
            }
            self.native.get_or_init(|| native);
        }
        self.native
            .get()
            .map(Arc::as_ref)
            .ok_or_else(|| Refusal::Unloadable("it has no code".into()))
    }
}
