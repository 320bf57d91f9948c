//! The certificate that browsers see: the site's own if it has one, and else the device's.

use std::sync::Arc;

use bumpless_model::Diagnostic;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, PrivatePkcs8KeyDer};

use crate::security::{Security, read_pem, unusable};

const CHAIN: &str = "https-chain.pem";
const KEY: &str = "https-key.pem";

pub fn acceptor(security: &Security) -> Result<TlsAcceptor, Diagnostic> {
    let folder = security.trust.folder();
    let (chain_file, key_file) = (folder.join(CHAIN), folder.join(KEY));
    let (chain, key) = if chain_file.exists() || key_file.exists() {
        let chain = CertificateDer::pem_slice_iter(read_pem(&chain_file)?.as_bytes())
            .collect::<Result<_, _>>();
        let key = PrivateKeyDer::from_pem_slice(read_pem(&key_file)?.as_bytes());
        (chain.map_err(unusable(&chain_file))?, key.map_err(unusable(&key_file))?)
    } else {
        let identity = security.trust.identity(&[])?;
        let key = identity.key.to_der().map_err(unusable(folder))?;
        (
            vec![identity.certificate.der.into()],
            PrivatePkcs8KeyDer::from(key.as_bytes().to_vec()).into(),
        )
    };
    #[expect(deprecated, reason = "it has no post-quantum key exchange, but NATS brings it anyway")]
    let provider = tokio_rustls::rustls::crypto::ring::default_provider();
    let config = ServerConfig::builder_with_provider(Arc::new(provider))
        .with_safe_default_protocol_versions()
        .and_then(|own| own.with_no_client_auth().with_single_cert(chain, key));
    Ok(Arc::new(config.map_err(unusable(&chain_file))?).into())
}
