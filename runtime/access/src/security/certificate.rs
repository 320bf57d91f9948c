//! X.509 certificates with RSA keys: other parties', and our own.

use std::fs;
use std::path::Path;

use bumpless_model::Diagnostic;
use opcua::crypto::{KeySize, PrivateKey, X509, X509Data};
use x509_cert::der::Decode;
use x509_cert::der::pem::LineEnding;
use x509_cert::ext::pkix::SubjectAltName;
use x509_cert::ext::pkix::name::GeneralName;

use super::files;
use crate::codes;

/// What OPC UA's current policies allow.
const KEY_BITS: std::ops::RangeInclusive<usize> = 2048..=4096;
const LIFETIME_DAYS: u32 = 20 * 365;
const THUMBPRINT_DIGITS: usize = 40;
const MAX_FILE: u64 = 1 << 20;
/// Where the OPC UA library looks for them.
const OWN_CERTIFICATE: &str = "own/cert.der";
const OWN_KEY: &str = "private/private.pem";

#[derive(Clone)]
pub struct Certificate {
    pub(crate) x509: X509,
    pub(crate) der: Vec<u8>,
}

/// The certificate by which this program shows itself, with its key.
pub struct Identity {
    pub certificate: Certificate,
    pub(crate) key: PrivateKey,
    /// OPC UA wants the same one in the certificate and in the application's description.
    pub(crate) uri: String,
}

/// Accepts either letter case, and colons or spaces between the digits.
pub fn parse_thumbprint(text: &str) -> Option<String> {
    let digits = text.replace([':', ' '], "").to_ascii_lowercase();
    let is_whole = digits.len() == THUMBPRINT_DIGITS;
    (is_whole && digits.bytes().all(|digit| digit.is_ascii_hexdigit())).then_some(digits)
}

fn unfit(path: &Path, why: &str, help: &str) -> Diagnostic {
    codes::error(codes::BAD_CERTIFICATE, format!("{} {why}", path.display())).help(help)
}

fn read_small(path: &Path) -> Result<Vec<u8>, Diagnostic> {
    let mut bytes = Vec::new();
    let file = fs::File::open(path).map_err(files::unusable(path))?;
    std::io::Read::read_to_end(&mut std::io::Read::take(file, MAX_FILE), &mut bytes)
        .map_err(files::unusable(path))?;
    Ok(bytes)
}

/// A PEM file as UTF-8, without blanks around its lines.
pub fn read_pem(path: &Path) -> Result<String, Diagnostic> {
    let source = bumpless_formats::decode(&path.to_string_lossy(), &read_small(path)?)?;
    Ok(source.text().split(['\r', '\n']).map(str::trim).flat_map(|line| [line, "\n"]).collect())
}

/// The first PEM block whose label ends so, however an editor has encoded and wrapped it.
fn pem_block(bytes: &[u8], label: &str) -> Option<String> {
    let source = bumpless_formats::decode("", bytes).ok()?;
    let mut lines = source.text().split(['\r', '\n']).map(str::trim).filter(|own| !own.is_empty());
    let end = format!("{label}-----");
    let begin = lines.find(|line| line.starts_with("-----BEGIN") && line.ends_with(&end))?;
    let body: String = lines.take_while(|line| !line.starts_with("-----")).collect();
    let rows: Vec<_> = body.as_bytes().chunks(64).map(String::from_utf8_lossy).collect();
    Some(format!("{begin}\n{}\n{}\n", rows.join("\n"), begin.replace("BEGIN", "END")))
}

fn read_key(path: &Path) -> Result<PrivateKey, Diagnostic> {
    let key = pem_block(&read_small(path)?, "PRIVATE KEY");
    key.and_then(|pem| PrivateKey::from_pem(pem.as_bytes()).ok()).ok_or_else(|| {
        unfit(path, "holds no RSA private key", "give a PEM file that has no passphrase")
    })
}

/// RSA PKCS #1 v1.5 over SHA-256, as `openssl dgst -sha256 -sign` makes it.
pub fn sign(key_file: &Path, bytes: &[u8]) -> Result<Vec<u8>, Diagnostic> {
    let key = read_key(key_file)?;
    let mut signature = vec![0; key.size()];
    key.sign_sha256(bytes, &mut signature).map_err(files::unusable(key_file))?;
    Ok(signature)
}

impl Certificate {
    pub fn from_der(der: &[u8]) -> Option<Self> {
        Self::new(X509::from_der(der).ok()?)
    }

    fn new(x509: X509) -> Option<Self> {
        Some(Self { der: x509.to_der().ok()?, x509 })
    }

    /// From DER or PEM.
    pub fn read(path: &Path) -> Result<Self, Diagnostic> {
        let bytes = read_small(path)?;
        let pem = || Self::new(X509::from_pem(pem_block(&bytes, "CERTIFICATE")?.as_bytes()).ok()?);
        let certificate = Self::from_der(&bytes).or_else(pem);
        let certificate = certificate
            .ok_or_else(|| unfit(path, "is no X.509 certificate", "give a .der or .pem file"))?;
        let help = "make one with an RSA key of 2048 to 4096 bits";
        match certificate.x509.public_key().map(|key| key.bit_length()) {
            Ok(bits) if KEY_BITS.contains(&bits) => Ok(certificate),
            Ok(bits) => Err(unfit(path, &format!("has a key of {bits} bits"), help)),
            Err(_) => Err(unfit(path, "has no RSA key that we can use", help)),
        }
    }

    /// SHA-1, as OPC UA clients show it.
    pub fn thumbprint(&self) -> String {
        self.x509.thumbprint().as_hex_string()
    }

    pub fn subject(&self) -> String {
        self.x509.subject_name()
    }

    /// In seconds since 1970.
    pub fn expires(&self) -> i64 {
        self.x509.not_after().map_or(0, |end| end.timestamp())
    }

    pub fn is_current(&self) -> bool {
        self.x509.is_time_valid(&opcua::types::DateTime::now().as_chrono()).is_ok()
    }

    pub(super) fn has_signed(&self, bytes: &[u8], signature: &[u8]) -> bool {
        let verified = self.x509.public_key().and_then(|key| key.verify_sha256(bytes, signature));
        verified.unwrap_or(false)
    }

    fn uri(&self) -> Option<String> {
        let certificate = x509_cert::Certificate::from_der(&self.der).ok()?;
        let (_, SubjectAltName(names)) = certificate.tbs_certificate.get().ok()??;
        names.into_iter().find_map(|name| match name {
            GeneralName::UniformResourceIdentifier(uri) => Some(uri.to_string()),
            _ => None,
        })
    }
}

impl Identity {
    /// The one in this folder, made first if there is none. `part` is `device` or `client`, and
    /// `addresses` are further names of this machine.
    pub fn open(folder: &Path, part: &str, addresses: &[String]) -> Result<Self, Diagnostic> {
        let [certificate_file, key_file] = [OWN_CERTIFICATE, OWN_KEY].map(|own| folder.join(own));
        for file in [&certificate_file, &key_file] {
            files::make_folder(file.parent().unwrap_or(folder))?;
        }
        let _lock = files::lock(folder)?;
        // The certificate comes last, so an interrupted attempt is simply made again.
        if !certificate_file.exists() {
            let (certificate, key) = generate(part, addresses).map_err(files::unusable(folder))?;
            files::write_private(&key_file, key.as_bytes())?;
            files::write_private(&certificate_file, &certificate)?;
        }
        let (certificate, key) = (Certificate::read(&certificate_file)?, read_key(&key_file)?);
        let help = "replace it, or delete it to have a new one made";
        if !certificate.has_signed(b"", &sign(&key_file, b"")?) {
            return Err(unfit(&certificate_file, "does not belong to the private key", help));
        }
        let uri = certificate.uri();
        let uri = uri.ok_or_else(|| unfit(&certificate_file, "names no application URI", help))?;
        Ok(Self { certificate, key, uri })
    }
}

/// A certificate as DER, and its key as PEM.
fn generate(part: &str, addresses: &[String]) -> Result<(Vec<u8>, String), String> {
    let mut host = opcua::crypto::hostname().unwrap_or_else(|_| "localhost".into());
    host.retain(|own| own.is_ascii_alphanumeric() || "-.".contains(own));
    let mut data = X509Data {
        key_size: *KEY_BITS.start() as u32,
        common_name: format!("Bumpless {part}@{host:.40}"),
        organization: "Bumpless".into(),
        organizational_unit: String::new(),
        country: String::new(),
        state: String::new(),
        alt_host_names: Vec::new().into(),
        certificate_duration_days: LIFETIME_DAYS,
    };
    data.alt_host_names.add_uri(&format!("urn:{host}:bumpless:{part}"));
    let usual = [host.as_str(), "localhost", "127.0.0.1", "::1"];
    let further = addresses.iter().map(String::as_str).filter(|own| !usual.contains(own));
    usual.into_iter().chain(further).for_each(|name| data.alt_host_names.add_address(name));
    let (certificate, key) = X509::cert_and_pkey(&data)?;
    let key = key.to_der().map_err(|cause| cause.to_string())?;
    let key = key.to_pem("PRIVATE KEY", LineEnding::LF).map_err(|cause| cause.to_string())?;
    Ok((certificate.to_der().map_err(|cause| cause.to_string())?, key.to_string()))
}
