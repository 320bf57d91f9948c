//! A server, how to talk to it, and as whom.
//!
//! Certificates and passwords lie in one folder of the store. No project can name another, so none
//! can have a file written elsewhere, or sent to a server as a password.

use std::fs::DirBuilder;
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::Duration;

use bumpless_plugin::parse_duration;
use opcua::client::{Client, ClientBuilder, IdentityToken};
use opcua::crypto::{CertificateStore, SecurityPolicy, X509Data};
use opcua::types::MessageSecurityMode;

const SCHEME: &str = "opc.tcp://";
const APPLICATION_URI: &str = "urn:bumpless:client";
const CERTIFICATE_DAYS: u32 = 20 * 365;
const MAX_ARRAY: usize = 1 << 18;
const POLICIES: [SecurityPolicy; 4] = [
    SecurityPolicy::None,
    SecurityPolicy::Basic256Sha256,
    SecurityPolicy::Aes128Sha256RsaOaep,
    SecurityPolicy::Aes256Sha256RsaPss,
];

static FOLDER: OnceLock<PathBuf> = OnceLock::new();
/// Two sessions must not make a certificate at once.
static MAKING: parking_lot::Mutex<()> = parking_lot::Mutex::new(());

/// Once, before the first session. The default is that of a store in `.bumpless`.
pub fn keep_credentials_in(store: &Path) -> &'static Path {
    FOLDER.get_or_init(|| store.join("opcua-client"))
}

pub fn folder() -> &'static Path {
    keep_credentials_in(Path::new(".bumpless"))
}

#[derive(Clone, Debug, PartialEq)]
pub struct Endpoint {
    pub url: String,
    pub policy: SecurityPolicy,
    is_encrypted: bool,
    user: Option<String>,
    /// For one request.
    pub timeout: Duration,
}

pub fn duration(text: &str) -> Result<Duration, &'static str> {
    let range = Duration::from_millis(1)..=Duration::from_secs(3600);
    parse_duration(text)
        .filter(|own| range.contains(own))
        .ok_or("write a duration from T#1ms to T#1h, such as T#100ms")
}

impl Endpoint {
    pub const KEYS: [&str; 5] = ["endpoint", "security", "mode", "user", "timeout"];

    pub fn new(policy: SecurityPolicy) -> Self {
        Self {
            url: String::new(),
            policy,
            is_encrypted: true,
            user: None,
            timeout: Duration::from_secs(2),
        }
    }

    /// `url?key=value&key=value`. As on FORTE, it has no security unless it asks for some.
    pub fn of_id(text: &str) -> Result<Self, String> {
        let (url, options) = text.split_once('?').unwrap_or((text, ""));
        let options = options
            .split('&')
            .filter(|own| !own.is_empty())
            .map(|own| own.split_once('=').unwrap_or((own, "")));
        let mut own = Self::new(SecurityPolicy::None);
        for (key, value) in [("endpoint", url)].into_iter().chain(options) {
            own.set(key, value).map_err(|help| format!("the {key} is not valid; {help}"))?;
        }
        Ok(own)
    }

    /// The error says what to write.
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), &'static str> {
        let is = |word: &str| value.eq_ignore_ascii_case(word);
        match key {
            "endpoint" => {
                let rest = value.strip_prefix(SCHEME).unwrap_or(value);
                let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
                let (host, port) = authority
                    .rsplit_once(':')
                    .filter(|_| !authority.ends_with(']'))
                    .unwrap_or((authority, "4840"));
                let is_host = !host.is_empty()
                    && host
                        .chars()
                        .all(|own| own.is_ascii_alphanumeric() || "-._:[]".contains(own));
                let port = port.parse::<u16>().ok().filter(|port| is_host && *port != 0);
                self.url =
                    format!("{SCHEME}{host}:{}{path}", port.ok_or("write opc.tcp://host:port")?);
            }
            "security" => {
                let named = |own: &SecurityPolicy| {
                    own.to_str()
                        .replace(['-', '_'], "")
                        .eq_ignore_ascii_case(&value.replace(['-', '_'], ""))
                };
                let help = "write Basic256Sha256, Aes128Sha256RsaOaep, Aes256Sha256RsaPss or None";
                self.policy = POLICIES.into_iter().find(named).ok_or(help)?;
            }
            "mode" if is("Sign") || is("SignAndEncrypt") => self.is_encrypted = !is("Sign"),
            "mode" => return Err("write Sign or SignAndEncrypt"),
            "user" if value.is_empty() || value.contains(['/', '\0']) => {
                return Err("write a name without a slash");
            }
            "user" => self.user = Some(value.into()),
            "timeout" => self.timeout = duration(value)?,
            _ => return Err("the options are security, mode, user and timeout"),
        }
        Ok(())
    }

    /// `host:port`.
    pub fn address(&self) -> &str {
        self.url[SCHEME.len()..].split('/').next().unwrap_or_default()
    }

    pub fn mode(&self) -> MessageSecurityMode {
        match self.policy {
            SecurityPolicy::None => MessageSecurityMode::None,
            _ if self.is_encrypted => MessageSecurityMode::SignAndEncrypt,
            _ => MessageSecurityMode::Sign,
        }
    }

    fn identity(&self) -> Result<IdentityToken, String> {
        let Some(user) = &self.user else { return Ok(IdentityToken::Anonymous) };
        if self.policy == SecurityPolicy::None {
            return Err("a password is not sent without security; choose a policy".into());
        }
        let file = folder().join("passwords").join(format!("{user}@{}", self.address()));
        let unreadable = |error| format!("cannot read the password in {}: {error}", file.display());
        if file.metadata().map_err(unreadable)?.permissions().mode() & 0o007 != 0 {
            return Err(format!("anyone may read {}; run chmod 600 on it", file.display()));
        }
        let password = password(&std::fs::read(&file).map_err(unreadable)?);
        let garbled = || format!("{} is not one line of UTF-8 or UTF-16", file.display());
        Ok(IdentityToken::new_user_name(user, password.ok_or_else(garbled)?))
    }

    /// It reads files, and may take seconds to make a key.
    pub fn client(&self) -> Result<(Client, IdentityToken), String> {
        // The library makes folders for certificates even if it needs none.
        let scratch = (self.policy == SecurityPolicy::None)
            .then(tempfile::tempdir)
            .transpose()
            .map_err(|error| error.to_string())?;
        if scratch.is_none() {
            make_certificate().map_err(|why| {
                format!("cannot keep a certificate in {}: {why}", folder().display())
            })?;
        }
        let builder = ClientBuilder::new()
            .application_name("Bumpless")
            .application_uri(APPLICATION_URI)
            .pki_dir(scratch.as_ref().map_or(folder(), |own| own.path()))
            .trust_server_certs(false)
            .session_retry_limit(0)
            .max_array_length(MAX_ARRAY)
            .max_string_length(MAX_ARRAY)
            .max_byte_string_length(MAX_ARRAY)
            .max_chunk_count(1024);
        Ok((builder.client().map_err(|errors| errors.join("; "))?, self.identity()?))
    }
}

/// From a file, as an editor or a shell may have saved it.
fn password(bytes: &[u8]) -> Option<String> {
    let wide = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16(&Vec::from_iter(bytes.as_chunks().0.iter().copied().map(unit))).ok()
    };
    let text = match bytes {
        [0xFF, 0xFE, ..] => wide(u16::from_le_bytes),
        [0xFE, 0xFF, ..] => wide(u16::from_be_bytes),
        _ => String::from_utf8(bytes.into()).ok(),
    }?;
    let line = text.trim_start_matches('\u{feff}').trim_matches(['\r', '\n']);
    (!line.contains(['\r', '\n', '\0'])).then(|| line.into())
}

fn make_certificate() -> Result<(), String> {
    let (_making, store) = (MAKING.lock(), CertificateStore::new(folder()));
    for name in ["private", "passwords"] {
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(folder().join(name))
            .map_err(|error| error.to_string())?;
    }
    if store.own_certificate_path().exists() && store.own_private_key_path().exists() {
        return store.read_own_cert().and(store.read_own_pkey()).map(drop);
    }
    let data = X509Data {
        common_name: "Bumpless client".into(),
        organization: "Bumpless".into(),
        organizational_unit: String::new(),
        country: String::new(),
        state: String::new(),
        alt_host_names: X509Data::alt_host_names(APPLICATION_URI, None, true, true, false),
        certificate_duration_days: CERTIFICATE_DAYS,
        key_size: 2048,
    };
    store.create_and_store_application_instance_cert(&data, true)?;
    let owner_only = std::fs::Permissions::from_mode(0o600);
    std::fs::set_permissions(store.own_private_key_path(), owner_only)
        .map_err(|error| error.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_is_read_however_it_was_saved() {
        let wide = |bytes: fn(u16) -> [u8; 2]| -> Vec<_> {
            "\u{feff}sé same \r\n".encode_utf16().flat_map(bytes).collect()
        };
        for bytes in ["sé same ".into(), wide(u16::to_le_bytes), wide(u16::to_be_bytes)] {
            assert_eq!(password(&bytes).as_deref(), Some("sé same "));
        }
        assert_eq!([&b"s\xE9same"[..], b"one\ntwo", b"a\0b\0"].map(password), [None, None, None]);
    }
}
