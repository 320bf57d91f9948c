//! `bumpless user` and `bumpless trust`. They work on the store itself, whether a device runs on it
//! or not, so whoever may write there is the administrator.

use std::io::IsTerminal;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bumpless_access::Security;
use bumpless_access::security::{self, Account, Certificate, Credential, List, parse_thumbprint};
use bumpless_model::literal::OneLine;
use bumpless_model::report::{AuditEntry, REPORT_FORMAT};
use rustix::process::{Gid, Uid};
use rustix::thread::{set_thread_gid, set_thread_groups, set_thread_uid};
use serde_json::json;

use crate::arguments::{Administration, Secret, Trust, User};
use crate::exit::{Exit, Failure, Outcome};
use crate::logging;
use crate::output::{self, say};
use crate::remote::read_password;

const SERVICE_STORE: &str = "/var/lib/bumpless";

struct Desk {
    store: PathBuf,
    security: Arc<Security>,
    administrator: String,
}

/// A certificate as the user has named it.
enum Named {
    Read(Box<Certificate>),
    Thumbprint(String),
}

impl Named {
    /// Before [`Desk::open`], which may give up the right to read the file.
    fn new(text: &str) -> Result<Self, Failure> {
        Ok(match parse_thumbprint(text) {
            Some(thumbprint) => Self::Thumbprint(thumbprint),
            None => Self::Read(Certificate::read(Path::new(text))?.into()),
        })
    }
}

impl Desk {
    fn open(store: &Path) -> Result<Self, Failure> {
        if !store.exists() && Path::new(SERVICE_STORE).is_dir() && store != Path::new(SERVICE_STORE)
        {
            eprintln!("This makes a new store. For the service's, give --state {SERVICE_STORE}.");
        }
        let uid = rustix::process::geteuid();
        let name = ["SUDO_USER", "USER"].into_iter().find_map(|own| std::env::var(own).ok());
        let administrator =
            format!("shell of {} as uid {}", name.as_deref().unwrap_or("?"), uid.as_raw());
        // The device must be able to read what we write, and root must not follow that user's links.
        if let Some(owner) = store.metadata().ok().filter(|own| uid.is_root() && own.uid() != 0) {
            (set_thread_groups(&[]))
                .and_then(|()| set_thread_gid(Gid::from_raw(owner.gid())))
                .and_then(|()| set_thread_uid(Uid::from_raw(owner.uid())))
                .map_err(|error| Failure::system("cannot act as the store's owner", &error))?;
        }
        Ok(Self { store: store.to_owned(), security: Security::open(store)?, administrator })
    }

    fn certificate(&self, named: Named) -> Result<Certificate, Failure> {
        let thumbprint = match named {
            Named::Read(certificate) => return Ok(*certificate),
            Named::Thumbprint(thumbprint) => thumbprint,
        };
        let mut known = List::ALL.into_iter().flat_map(|list| self.security.trust.list(list));
        known.find(|own| own.thumbprint() == thumbprint).ok_or_else(|| self.unknown(&thumbprint))
    }

    fn unknown(&self, thumbprint: &str) -> Failure {
        let message = format!("{} has no certificate {thumbprint}", self.store.display());
        Failure::usage(
            message,
            "`bumpless trust list` shows those it has; a client is listed once it has tried to connect",
        )
    }

    /// Tells the user and the audit log.
    fn done(&self, action: &str, what: String) -> Outcome {
        eprintln!("{}: {}.", self.store.display(), OneLine(&what));
        let entry = AuditEntry {
            format: REPORT_FORMAT,
            time: logging::now(),
            user: "(administrator)".into(),
            via: self.administrator.clone(),
            action: action.into(),
            accepted: true,
            version: bumpless_store::read_audit(&self.store, 1).pop().map_or(0, |own| own.version),
            details: vec![what],
        };
        let appended = bumpless_store::append_audit(&self.store, &entry, true);
        appended
            .map(|()| Exit::Done)
            .map_err(|error| Failure::system("cannot add it to the audit log", &error))
    }
}

fn new_password(name: &str) -> Result<Credential, Failure> {
    let password = read_password(&format!("New password of {}: ", OneLine(name)))?;
    let credential = Credential::password(&password)?;
    if std::io::stdin().is_terminal() && read_password("Once more: ")? != password {
        return Err(Failure::usage("the two passwords differ", "try again"));
    }
    Ok(credential)
}

/// With the token, if that is what it is.
fn credential(
    store: &Path,
    name: &str,
    secret: &Secret,
) -> Result<(Desk, Credential, Option<String>), Failure> {
    let named = secret.certificate.as_deref().map(Named::new).transpose()?;
    let password = (named.is_none() && !secret.token).then(|| new_password(name)).transpose()?;
    let desk = Desk::open(store)?;
    let certificate = named.map(|own| desk.certificate(own)).transpose()?;
    Ok(match password.or(certificate.as_ref().map(Credential::certificate)) {
        Some(credential) => (desk, credential, None),
        None => {
            let (token, credential) = Credential::token();
            (desk, credential, Some(token))
        }
    })
}

pub fn user(Administration { action, state }: &Administration<User>) -> Outcome {
    let (desk, what) = match action {
        User::Add { name, role, secret } => {
            let (desk, credential, token) = credential(state, name, secret)?;
            let what = format!("added {name} as {role}, with a {}", credential.kind());
            desk.security.accounts.add(name, Account { role: *role, credential })?;
            token.into_iter().for_each(|token| say!("{token}"));
            (desk, what)
        }
        User::Set { name, role, secret } => {
            let (desk, credential, token) = match secret {
                Secret { password: false, certificate: None, token: false } => {
                    (Desk::open(state)?, None, None)
                }
                _ => credential(state, name, secret)
                    .map(|(desk, own, token)| (desk, Some(own), token))?,
            };
            let changes = [
                role.map(|own| format!("the role {own}")),
                credential.as_ref().map(|own| format!("a new {}", own.kind())),
            ];
            desk.security.accounts.update(name, |account| {
                account.role = role.unwrap_or(account.role);
                credential.into_iter().for_each(|own| account.credential = own);
            })?;
            token.into_iter().for_each(|token| say!("{token}"));
            (
                desk,
                format!(
                    "gave {name} {}",
                    changes.into_iter().flatten().collect::<Vec<_>>().join(" and ")
                ),
            )
        }
        User::Remove { name } => {
            let desk = Desk::open(state)?;
            desk.security.accounts.remove(name)?;
            (desk, format!("removed {name}"))
        }
        User::List { json } => return list_users(&Desk::open(state)?, *json),
    };
    desk.done("account", what)
}

fn list_users(desk: &Desk, as_json: bool) -> Outcome {
    let accounts = desk.security.accounts.all()?;
    let rows = accounts.iter().map(|(name, own)| (name, own.role, own.credential.kind()));
    if as_json {
        let rows: Vec<_> = rows
            .map(|(name, role, login)| json!({"name": name, "role": role, "login": login}))
            .collect();
        output::json(&json!({"format": REPORT_FORMAT, "accounts": rows}));
    } else if accounts.is_empty() {
        say!("There are no accounts. Make one with `bumpless user add NAME --role engineer`.");
    } else {
        rows.for_each(|(name, role, login)| say!("{name:<24} {role:<9} {login}"));
    }
    Ok(Exit::Done)
}

pub fn trust(Administration { action, state }: &Administration<Trust>) -> Outcome {
    match action {
        Trust::List { json } => list_certificates(&Desk::open(state)?, *json),
        Trust::Add { certificate, signer } => {
            let (named, desk) = (Named::new(certificate)?, Desk::open(state)?);
            let certificate = desk.certificate(named)?;
            let (list, what) =
                if *signer { (List::Signers, "signer") } else { (List::Clients, "client") };
            desk.security.trust.add(list, &certificate)?;
            desk.done(
                "trust",
                format!(
                    "trusted the {what} {} ({})",
                    certificate.thumbprint(),
                    certificate.subject()
                ),
            )
        }
        Trust::Remove { thumbprint } => {
            let desk = Desk::open(state)?;
            let removed = List::ALL.map(|list| desk.security.trust.remove(list, thumbprint));
            if !removed.into_iter().collect::<Result<Vec<_>, _>>()?.contains(&true) {
                return Err(desk.unknown(thumbprint));
            }
            desk.done("trust", format!("removed the certificate {thumbprint}"))
        }
        Trust::Sign { library, key } => {
            let cannot = |path: &Path, error| Failure::system(&path.display().to_string(), &error);
            let bytes = std::fs::read(library).map_err(|error| cannot(library, error))?;
            let file = library.with_added_extension("sig");
            std::fs::write(&file, security::sign(key, &bytes)?)
                .map_err(|error| cannot(&file, error))?;
            say!("Wrote {}.", file.display());
            Ok(Exit::Done)
        }
    }
}

fn list_certificates(desk: &Desk, as_json: bool) -> Outcome {
    let trust = &desk.security.trust;
    let mut rows = vec![("device", trust.identity(&[])?.certificate)];
    rows.extend(
        List::ALL
            .into_iter()
            .flat_map(|list| trust.list(list).into_iter().map(move |own| (list.name(), own))),
    );
    let expiry = |own: &Certificate| {
        chrono::DateTime::from_timestamp(own.expires(), 0).unwrap_or_default().date_naive()
    };
    if as_json {
        let describe = |(list, own): &(_, Certificate)| json!({"list": list, "thumbprint": own.thumbprint(), "expires": expiry(own).to_string(), "subject": own.subject()});
        output::json(
            &json!({"format": REPORT_FORMAT, "certificates": rows.iter().map(describe).collect::<Vec<_>>()}),
        );
    } else {
        for (list, own) in rows {
            say!(
                "{list:<9} {}  until {}  {:.100}",
                own.thumbprint(),
                expiry(&own),
                OneLine(own.subject()).to_string()
            );
        }
    }
    Ok(Exit::Done)
}
