//! One file of a store, which is made only once there is something to keep.

use std::path::PathBuf;

use bumpless_store::{Error, Store};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Without a folder it keeps nothing.
pub(crate) struct Shelf {
    folder: Option<PathBuf>,
    store: Option<Store>,
}

impl Shelf {
    /// With what it holds.
    pub fn open<T: DeserializeOwned + Default>(
        folder: Option<PathBuf>,
    ) -> Result<(Self, T), Error> {
        let store = folder.as_deref().filter(|own| own.exists()).map(Store::open).transpose()?;
        let held = store.as_ref().map(Store::coordination).transpose()?.flatten();
        Ok((Self { folder, store }, held.unwrap_or_default()))
    }

    pub fn keep(&mut self, value: &impl Serialize) -> Result<(), Error> {
        match (&mut self.store, &self.folder) {
            (Some(store), _) => store.save_coordination(value),
            (store, Some(folder)) => store.insert(Store::open(folder)?).save_coordination(value),
            _ => Ok(()),
        }
    }
}
