//! TLS. ureq's own connector has no way to trust a server's self-signed certificate.

use std::io::{self, Read, Write};
use std::sync::{Arc, OnceLock};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{
    CertificateError, ClientConfig, ClientConnection, DigitallySignedStruct, SignatureScheme,
    StreamOwned,
};
use rustls_platform_verifier::Verifier;
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, Either, LazyBuffers, NextTimeout, Transport,
    TransportAdapter,
};

/// The cause and the way out, if TLS is what failed.
pub(super) fn refusal(error: &io::Error) -> Option<(String, Option<&'static str>)> {
    const TRUST: &str =
        "to trust that certificate or its authority, name its file in SSL_CERT_FILE";
    Some(match error.get_ref()?.downcast_ref()? {
        rustls::Error::InvalidCertificate(why) if is_authority(why) => {
            ("its certificate is self-signed, and not trusted".into(), Some(TRUST))
        }
        why @ rustls::Error::InvalidCertificate(CertificateError::UnknownIssuer) => {
            (why.to_string(), Some(TRUST))
        }
        why => (why.to_string(), None),
    })
}

/// Whether a certificate was refused for being an authority's, as `openssl req -x509` makes them.
fn is_authority(why: &CertificateError) -> bool {
    matches!(why, CertificateError::Other(other)
        if other.0.downcast_ref() == Some(&webpki::Error::CaUsedAsEndEntity))
}

/// The system's verifier. Like OpenSSL, it also accepts a certificate that is itself trusted.
#[derive(Debug)]
struct Trust(Verifier);

impl ServerCertVerifier for Trust {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        match self.0.verify_server_cert(certificate, intermediates, name, ocsp, now) {
            // webpki comes to either of these only after it has checked the dates.
            Err(rustls::Error::InvalidCertificate(why))
                if (is_authority(&why)
                    || matches!(why, CertificateError::NotValidForNameContext { .. }))
                    && rustls_native_certs::load_native_certs().certs.contains(certificate) =>
            {
                verify_name(certificate, name).map(|()| ServerCertVerified::assertion())
            }
            verdict => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.0.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.0.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_verify_schemes()
    }
}

/// Checks a trusted certificate's names. One that lists none may give its name in its subject.
fn verify_name(certificate: &CertificateDer, name: &ServerName) -> Result<(), rustls::Error> {
    /// In DER, the identifier of a common name. A type, a length and the text follow it.
    const COMMON_NAME: [u8; 5] = [6, 3, 0x55, 4, 3];
    let verdict = rustls::client::verify_server_name(&certificate.try_into()?, name);
    let lists_none = matches!(&verdict, Err(rustls::Error::InvalidCertificate(
        CertificateError::NotValidForNameContext { presented, .. })) if presented.is_empty());
    let has_common_name = |parsed: webpki::EndEntityCert| {
        let (subject, name) = (parsed.subject(), name.to_str());
        subject.windows(COMMON_NAME.len() + 2 + name.len()).any(|field| {
            matches!(field.strip_prefix(&COMMON_NAME), Some([_, length, text @ ..])
                if usize::from(*length) == text.len() && text.eq_ignore_ascii_case(name.as_bytes()))
        })
    };
    if lists_none && certificate.try_into().is_ok_and(has_common_name) { Ok(()) } else { verdict }
}

/// Reads the system's certificates at the first connection that needs them.
#[derive(Debug, Default)]
pub(super) struct TlsConnector(OnceLock<Result<Arc<ClientConfig>, rustls::Error>>);

fn configuration() -> Result<Arc<ClientConfig>, rustls::Error> {
    #[expect(
        deprecated,
        reason = "the provider with post-quantum key exchange takes minutes to build"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let trust = Arc::new(Trust(Verifier::new(provider.clone())?));
    let builder =
        ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    Ok(Arc::new(builder.dangerous().with_custom_certificate_verifier(trust).with_no_client_auth()))
}

impl<T: Transport> Connector<T> for TlsConnector {
    type Out = Either<T, Encrypted>;

    fn connect(
        &self,
        details: &ConnectionDetails,
        chained: Option<T>,
    ) -> Result<Option<Self::Out>, ureq::Error> {
        let Some(inner) = chained else { return Ok(None) };
        if !details.needs_tls() {
            return Ok(Some(Either::A(inner)));
        }
        let host = details.uri.host().unwrap_or_default().trim_matches(['[', ']']);
        let name = ServerName::try_from(host.to_owned())
            .map_err(|why| io::Error::new(io::ErrorKind::InvalidData, why))?;
        let configuration = self.0.get_or_init(configuration).clone();
        let mut connection = configuration
            .and_then(|it| ClientConnection::new(it, name))
            .map_err(io::Error::other)?;
        let mut socket = TransportAdapter::new(inner.boxed(), details.current_time.clone());
        socket.set_timeout(details.timeout);
        connection.complete_io(&mut socket)?;
        let buffers = LazyBuffers::new(
            details.config.input_buffer_size(),
            details.config.output_buffer_size(),
        );
        Ok(Some(Either::B(Encrypted { buffers, stream: StreamOwned::new(connection, socket) })))
    }
}

pub(super) struct Encrypted {
    buffers: LazyBuffers,
    stream: StreamOwned<ClientConnection, TransportAdapter>,
}

impl std::fmt::Debug for Encrypted {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Encrypted").finish_non_exhaustive()
    }
}

impl Transport for Encrypted {
    fn buffers(&mut self) -> &mut dyn Buffers {
        &mut self.buffers
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), ureq::Error> {
        self.stream.sock.set_timeout(timeout);
        self.stream.write_all(&self.buffers.output()[..amount])?;
        Ok(self.stream.flush()?)
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, ureq::Error> {
        self.stream.sock.set_timeout(timeout);
        let amount = self.stream.read(self.buffers.input_append_buf())?;
        self.buffers.input_appended(amount);
        Ok(amount > 0)
    }

    fn is_open(&mut self) -> bool {
        self.stream.sock.get_mut().is_open()
    }

    fn is_tls(&self) -> bool {
        true
    }
}
