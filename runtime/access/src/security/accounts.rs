//! Accounts, their roles, and how their owners prove who they are.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};
use std::{fmt, fs};

use argon2::password_hash::SaltString;
use argon2::{Argon2, PasswordHash, PasswordHasher, PasswordVerifier};
use bumpless_model::Diagnostic;
use opcua::crypto::random;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{Certificate, files};
use crate::codes;

const FORMAT: u32 = 1;
const MAX_NAME: usize = 64;
const PASSWORD_LENGTHS: std::ops::RangeInclusive<usize> = 8..=1024;

/// Each may do all that those before it may.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase", try_from = "String")]
pub enum Role {
    Viewer,
    Operator,
    Engineer,
}

/// What is kept of a secret. It cannot be used to log in.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase", deny_unknown_fields)]
pub enum Credential {
    /// Argon2id, as a PHC string.
    Password(String),
    /// `expires` is in seconds since 1970.
    Certificate { thumbprint: String, expires: i64 },
    /// The SHA-256 of a random token.
    Token(String),
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Account {
    pub role: Role,
    pub credential: Credential,
}

/// What a client offers.
pub enum Proof {
    Password {
        name: String,
        password: String,
    },
    /// The thumbprint of a certificate whose key the client has shown to hold.
    Certificate(String),
    Token(String),
}

/// An account as it was at a login. It lapses when the account goes or gets another credential.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Login(pub String);

type Table = BTreeMap<String, Account>;
/// Tells one state of a file from another.
type Stamp = (u64, u64, i64, i64);
type Reading = Result<Arc<Table>, Diagnostic>;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Stored {
    format: u32,
    accounts: Table,
}

pub struct Accounts {
    path: PathBuf,
    known: Mutex<Option<(Stamp, Reading)>>,
}

fn sha256(text: &str) -> String {
    format!("{:x}", Sha256::digest(text))
}

fn hash(password: &str) -> Result<String, argon2::password_hash::Error> {
    let salt = SaltString::encode_b64(random::byte_string(16).as_ref())?;
    Ok(Argon2::default().hash_password(password.as_bytes(), &salt)?.to_string())
}

fn refusal(message: impl Into<String>, help: impl Into<String>) -> Diagnostic {
    codes::error(codes::BAD_ACCOUNT, message).help(help)
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Viewer => "viewer",
            Self::Operator => "operator",
            Self::Engineer => "engineer",
        })
    }
}

impl TryFrom<String> for Role {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        let mut roles = [Self::Viewer, Self::Operator, Self::Engineer].into_iter();
        let found = roles.find(|own| own.to_string().eq_ignore_ascii_case(&name));
        found.ok_or_else(|| format!("{name:.40?} is no role; write viewer, operator or engineer"))
    }
}

impl Credential {
    pub fn password(password: &str) -> Result<Self, Diagnostic> {
        let (least, most) = PASSWORD_LENGTHS.into_inner();
        let help = format!("choose one of {least} to {most} characters");
        match password.chars().count() {
            length if length < least => Err(refusal("the password is too short", help)),
            length if length > most => Err(refusal("the password is too long", help)),
            _ => hash(password)
                .map(Self::Password)
                .map_err(|cause| refusal(format!("cannot hash the password: {cause}"), help)),
        }
    }

    pub fn certificate(certificate: &Certificate) -> Self {
        Self::Certificate { thumbprint: certificate.thumbprint(), expires: certificate.expires() }
    }

    /// A new token, which is not kept, and its credential.
    pub fn token() -> (String, Self) {
        let token = format!("{:x}", Sha256::digest(random::byte_string(32)));
        let credential = Self::Token(sha256(&token));
        (token, credential)
    }

    pub fn kind(&self) -> &'static str {
        match self {
            Self::Password(_) => "password",
            Self::Certificate { .. } => "certificate",
            Self::Token(_) => "token",
        }
    }

    fn kept(&self) -> &str {
        let (Self::Password(kept) | Self::Token(kept) | Self::Certificate { thumbprint: kept, .. }) =
            self;
        kept
    }

    fn has_expired(&self) -> bool {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        matches!(self, Self::Certificate { expires, .. } if *expires < now as i64)
    }
}

impl Login {
    fn of(name: &str, account: &Account) -> Self {
        Self(format!("{name}:{}", &sha256(account.credential.kept())[..16]))
    }

    pub fn name(&self) -> &str {
        self.0.split(':').next().unwrap_or_default()
    }
}

impl Accounts {
    pub(super) fn new(folder: &Path) -> Self {
        Self { path: folder.join("accounts.json"), known: Mutex::default() }
    }

    pub fn all(&self) -> Result<Arc<Table>, Diagnostic> {
        let stamp = match fs::metadata(&self.path) {
            Ok(file) => (file.ino(), file.len(), file.ctime(), file.ctime_nsec()),
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Arc::default()),
            Err(error) => return Err(files::unusable(&self.path)(error)),
        };
        let mut known = self.known.lock();
        let was_usable = known.as_ref().is_some_and(|(_, table)| table.is_ok());
        known.take_if(|(own, _)| *own != stamp);
        let (_, table) = known.get_or_insert_with(|| (stamp, self.read().map(Arc::new)));
        if let (Err(error), true) = (&table, was_usable) {
            log::error!("nobody can log in: {error}");
        }
        table.clone()
    }

    fn read(&self) -> Result<Table, Diagnostic> {
        let source = bumpless_formats::read_source(&self.path)?;
        let json: serde_json::Value =
            serde_json::from_str(source.text()).map_err(files::unusable(&self.path))?;
        if json["format"] != FORMAT {
            let cause =
                format!("it has format {}, and this version reads {FORMAT}", json["format"]);
            return Err(files::unusable(&self.path)(cause));
        }
        let stored = Stored::deserialize(json).map_err(files::unusable(&self.path))?;
        stored.accounts.iter().try_for_each(|own| check(own, &stored.accounts))?;
        Ok(stored.accounts)
    }

    pub fn add(&self, name: &str, account: Account) -> Result<(), Diagnostic> {
        self.change(|table| match table.insert(name.to_owned(), account) {
            Some(_) => Err(refusal(
                format!("there already is an account {name}"),
                "change it with `bumpless user set`",
            )),
            None => Ok(()),
        })
    }

    pub fn update(&self, name: &str, update: impl FnOnce(&mut Account)) -> Result<(), Diagnostic> {
        self.change(|table| table.get_mut(name).map(update).ok_or_else(|| unknown(name)))
    }

    pub fn remove(&self, name: &str) -> Result<(), Diagnostic> {
        self.change(|table| table.remove(name).map(drop).ok_or_else(|| unknown(name)))
    }

    fn change(
        &self,
        change: impl FnOnce(&mut Table) -> Result<(), Diagnostic>,
    ) -> Result<(), Diagnostic> {
        let _lock = files::lock(self.path.parent().unwrap_or(&self.path))?;
        let mut accounts = Arc::unwrap_or_clone(self.all()?);
        change(&mut accounts)?;
        accounts.iter().try_for_each(|own| check(own, &accounts))?;
        let json = serde_json::to_vec_pretty(&Stored { format: FORMAT, accounts });
        files::write_private(&self.path, &json.map_err(files::unusable(&self.path))?)
    }

    /// A password takes as long to check whether or not its account exists.
    pub(super) fn check(&self, proof: &Proof) -> Option<Login> {
        let table = self.all().unwrap_or_default();
        let holder = |kind, kept: &str| {
            table
                .iter()
                .find(|(_, own)| (own.credential.kind(), own.credential.kept()) == (kind, kept))
        };
        let found = match proof {
            Proof::Password { name, password } => match table.get_key_value(name) {
                found @ Some((_, Account { credential: Credential::Password(kept), .. })) => {
                    let kept = PasswordHash::new(kept).ok()?;
                    Argon2::default().verify_password(password.as_bytes(), &kept).ok().and(found)
                }
                _ => hash(password).ok().and(None),
            },
            Proof::Certificate(thumbprint) => holder("certificate", thumbprint),
            Proof::Token(token) => holder("token", &sha256(token)),
        };
        found
            .filter(|(_, own)| !own.credential.has_expired())
            .map(|(name, own)| Login::of(name, own))
    }

    /// The role as of now.
    pub(super) fn role(&self, login: &Login) -> Option<Role> {
        let table = self.all().ok()?;
        let account = table.get(login.name()).filter(|own| !own.credential.has_expired())?;
        (Login::of(login.name(), account) == *login).then_some(account.role)
    }
}

fn unknown(name: &str) -> Diagnostic {
    refusal(format!("there is no account {name}"), "`bumpless user list` shows them")
}

fn check((name, account): (&String, &Account), table: &Table) -> Result<(), Diagnostic> {
    let is_allowed = |own: char| own.is_alphanumeric() || "._-@".contains(own);
    if name.is_empty() || name.len() > MAX_NAME || !name.chars().all(is_allowed) {
        let help = format!("use up to {MAX_NAME} letters, digits and the signs . _ - @");
        return Err(refusal(format!("{name:?} cannot be an account's name"), help));
    }
    if matches!(account.credential, Credential::Token(_)) && account.role != Role::Viewer {
        let message = format!("{name} has a token, so it can only be a viewer");
        return Err(refusal(message, "a token crosses the network unencrypted; use a password"));
    }
    match table.iter().find(|(other, own)| *other != name && own.credential == account.credential) {
        Some((other, _)) => Err(refusal(
            format!("{name} and {other} have the same {}", account.credential.kind()),
            "give each account its own",
        )),
        None => Ok(()),
    }
}
