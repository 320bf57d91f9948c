//! The lists of certificates: clients that may connect, clients that have tried, and the signers of
//! plugins. A certificate is trusted by itself, never through an authority.

use std::fs;
use std::path::{Path, PathBuf};

use bumpless_model::Diagnostic;
use bumpless_model::plugin::PluginFile;
use opcua::crypto::CertificateStore;

use super::{Certificate, Identity, files};
use crate::codes;

/// Strangers must not be able to fill the disk. The oldest makes room.
const MAX_REJECTED: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum List {
    Clients,
    Rejected,
    Signers,
}

pub struct Trust {
    folder: PathBuf,
}

impl List {
    pub const ALL: [Self; 3] = [Self::Clients, Self::Signers, Self::Rejected];

    /// Also that of its folder.
    pub fn name(self) -> &'static str {
        match self {
            Self::Clients => "trusted",
            Self::Rejected => "rejected",
            Self::Signers => "signers",
        }
    }
}

impl Trust {
    pub(super) fn open(folder: &Path) -> Result<Self, Diagnostic> {
        List::ALL.iter().try_for_each(|list| files::make_folder(&folder.join(list.name())))?;
        Ok(Self { folder: folder.to_owned() })
    }

    pub(crate) fn folder(&self) -> &Path {
        &self.folder
    }

    /// The device's own, made at the first call.
    pub fn identity(&self, addresses: &[String]) -> Result<Identity, Diagnostic> {
        Identity::open(&self.folder, "device", addresses)
    }

    /// The OPC UA library looks for a client under a name of its own making.
    fn path(&self, list: List, certificate: &Certificate) -> PathBuf {
        self.folder.join(list.name()).join(match list {
            List::Clients => CertificateStore::cert_file_name(&certificate.x509),
            _ => format!("{}.der", certificate.thumbprint()),
        })
    }

    /// Oldest first.
    fn files(&self, list: List) -> Vec<PathBuf> {
        let entries = fs::read_dir(self.folder.join(list.name())).into_iter().flatten().flatten();
        let mut paths: Vec<_> = entries.map(|entry| entry.path()).collect();
        paths.sort_by_cached_key(|path| fs::metadata(path).and_then(|own| own.modified()).ok());
        paths
    }

    fn entries(&self, list: List) -> impl Iterator<Item = (PathBuf, Certificate)> {
        let read = |path: PathBuf| Certificate::read(&path).ok().map(|own| (path, own));
        self.files(list).into_iter().filter_map(read)
    }

    /// Those that are in force, oldest first.
    pub fn list(&self, list: List) -> Vec<Certificate> {
        let all = self.entries(list).map(|(_, certificate)| certificate);
        all.filter(|own| list != List::Clients || self.has_client(own)).collect()
    }

    pub fn add(&self, list: List, certificate: &Certificate) -> Result<(), Diagnostic> {
        if list == List::Clients {
            self.remove(List::Rejected, &certificate.thumbprint())?;
        }
        files::write_private(&self.path(list, certificate), &certificate.der)
    }

    /// Returns whether it was there.
    pub fn remove(&self, list: List, thumbprint: &str) -> Result<bool, Diagnostic> {
        let mut found = self.entries(list).filter(|(_, own)| own.thumbprint() == thumbprint);
        found.try_fold(false, |_, (path, _)| {
            fs::remove_file(&path).map(|()| true).map_err(files::unusable(&path))
        })
    }

    pub(crate) fn has_client(&self, certificate: &Certificate) -> bool {
        fs::read(self.path(List::Clients, certificate)).is_ok_and(|der| der == certificate.der)
    }

    /// Keeps a stranger's certificate, so that an administrator can trust it.
    pub(crate) fn note_rejected(&self, certificate: &Certificate) {
        if !self.path(List::Rejected, certificate).exists() {
            let files = self.files(List::Rejected);
            files.iter().rev().skip(MAX_REJECTED - 1).for_each(|old| _ = fs::remove_file(old));
            _ = self.add(List::Rejected, certificate).inspect_err(|error| log::warn!("{error}"));
        }
    }

    /// Whether a plugin that has come over the network may be loaded.
    pub fn admit_plugin(&self, file: &PluginFile) -> Result<(), Diagnostic> {
        let PluginFile { path: name, bytes, signature } = file;
        let refuse = |why: &str, help: String| {
            let message = format!("the plugin {name} {why}");
            Err(Diagnostic::error(codes::UNSIGNED_PLUGIN, &name.span, message).help(help))
        };
        let Some(signature) = signature else {
            let help = format!("make {name}.sig with `bumpless trust sign {name} --key KEY.pem`");
            return refuse("has no signature", help);
        };
        let signers = self.list(List::Signers);
        if signers.iter().any(|own| own.is_current() && own.has_signed(bytes, signature)) {
            return Ok(());
        }
        let help = "sign it again after each build, and trust the key's certificate on the device \
                    with `bumpless trust add --signer CERTIFICATE`";
        refuse("is not signed by a key that the device trusts", help.into())
    }
}
