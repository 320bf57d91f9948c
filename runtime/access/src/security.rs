//! Who may reach a device, and what they may do. Nothing here belongs to one protocol.
//!
//! All of it is kept in the folder `security` of the store, and read again when it changes.

mod accounts;
mod certificate;
mod files;
mod guard;
mod throttle;
mod trust;

use std::path::Path;
use std::sync::Arc;

use bumpless_model::Diagnostic;

pub use accounts::{Account, Accounts, Credential, Login, Proof, Role};
pub(crate) use certificate::read_pem;
pub use certificate::{Certificate, Identity, parse_thumbprint, sign};
pub(crate) use files::{make_folder, unusable, write_private};
pub use guard::{Caller, Guard};
pub use trust::{List, Trust};

pub struct Security {
    pub accounts: Accounts,
    pub trust: Trust,
    throttle: throttle::Throttle,
}

impl Security {
    /// Makes the folders that are missing.
    pub fn open(store: &Path) -> Result<Arc<Self>, Diagnostic> {
        let folder = store.join("security");
        let trust = Trust::open(&folder)?;
        Ok(Arc::new(Self { accounts: Accounts::new(&folder), trust, throttle: Default::default() }))
    }
}
