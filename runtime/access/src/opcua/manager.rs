//! The methods of the `Manager` object.

use bumpless_formats::boot;
use bumpless_model::SourceFile;
use bumpless_model::command::{Action, Command, Operation, Reading, Reply, TypeKind};
use bumpless_model::diagnostic::has_errors;
use bumpless_model::report::{Basis, Intent, Report};
use opcua::types::{DataTypeId, StatusCode, UAString, Variant};

use super::method::{Call, Method, Outputs, Parameter, json, strings, text};
use super::space::Space;
use super::{MAX_ITEMS, fordiac};
use crate::security::Role::{self, Engineer, Operator, Viewer};

/// In seconds.
const MAX_LEASE: u32 = 3600;

const COMMANDS: Parameter = text("commands", "Lines of a boot file");
const BUNDLE: Parameter = text("bundle", "The project's files, as JSON");
const BASIS: Parameter = text("basis", "The plan's basis, as JSON; or empty");
const NAME: Parameter = text("name", "A container, or a block as Container.Block");
const PIN: Parameter = text("pin", "As Container.Block.PIN");
const VALUE: Parameter = text("value", "An IEC 61131-3 literal");
const ENDS: &[Parameter] = &[text("source", PIN.3), text("destination", PIN.3)];
const CONTAINER: Parameter = text("container", "Its name; or empty, for the device");
const UPLOAD: Parameter = number("upload", "The number that BeginUpload gave");
const ACCEPTED: Parameter = flag("accepted", "Whether the change was accepted");
const REPORT: Parameter = text("report", "The plan, verdict and diagnostics, as JSON");

const fn number(name: &'static str, description: &'static str) -> Parameter {
    (name, DataTypeId::UInt32, false, description)
}

const fn flag(name: &'static str, description: &'static str) -> Parameter {
    (name, DataTypeId::Boolean, false, description)
}

const fn texts(name: &'static str, description: &'static str) -> Parameter {
    (name, DataTypeId::String, true, description)
}

type Run = fn(&Call<'_>) -> Outputs;
type Parameters = &'static [Parameter];

/// An engineer's method that answers with a report.
const fn change(
    name: &'static str,
    description: &'static str,
    inputs: Parameters,
    run: Run,
) -> Method {
    Method {
        name,
        description,
        role: Engineer,
        inputs,
        outputs: &[ACCEPTED, REPORT],
        waits: true,
        run,
    }
}

/// One that does not wait for a transaction.
const fn prompt(
    (name, description): (&'static str, &'static str),
    role: Role,
    (inputs, outputs): (Parameters, Parameters),
    run: Run,
) -> Method {
    Method { name, description, role, inputs, outputs, waits: false, run }
}

const fn query(
    names: (&'static str, &'static str),
    parameters: (Parameters, Parameters),
    run: Run,
) -> Method {
    Method { waits: true, ..prompt(names, Viewer, parameters, run) }
}

pub static METHODS: [Method; 32] = [
    change("Apply", "Applies all the commands as one transaction", &[COMMANDS], |call| {
        submit(call, Intent::Commit)
    }),
    change("Verify", "Plans and verifies the commands, and changes nothing", &[COMMANDS], |call| {
        submit(call, Intent::Trial)
    }),
    change("Rollback", "Returns to the previous version, carrying current state", &[], |call| {
        report(&call.space.device.rollback())
    }),
    change(
        "Plan",
        "Plans and verifies the swap to a project, and changes nothing",
        &[BUNDLE],
        |call| swap(call, Intent::Trial),
    ),
    change("Swap", "Replaces the application by a whole project", &[BUNDLE, BASIS], |call| {
        swap(call, Intent::Commit)
    }),
    change(
        "Edit",
        "Edits the scenarios or the matrix of a reconfigurable block",
        &[text("block", "As Container.Block"), text("edits", "In the syntax of such blocks")],
        |call| report(&call.space.device.edit(call.text(0), call.text(1), Intent::Commit)),
    ),
    Method {
        role: Operator,
        ..change(
            "SelectMode",
            "Holds the agent to a mode, or lets it decide again",
            &[text("mode", "Its name; or empty")],
            |call| report(&call.space.device.select_mode(call.given(0))),
        )
    },
    change(
        "Create",
        "Creates a block or a container",
        &[NAME, text("type", "EMB_RES for a container")],
        |call| apply(call, call.create()),
    ),
    change("Delete", "Deletes a block or a container", &[NAME], |call| {
        apply(call, Action::Delete { name: call.name(0) })
    }),
    change("Connect", "Creates a connection", ENDS, |call| apply(call, call.connect())),
    change("Disconnect", "Deletes a connection", ENDS, |call| apply(call, call.disconnect())),
    change("Start", "Starts a block or a container", &[NAME], |call| {
        apply(call, call.operate(Operation::Start))
    }),
    change("Stop", "Stops a block or a container", &[NAME], |call| {
        apply(call, call.operate(Operation::Stop))
    }),
    change("Kill", "Kills a block or a container", &[NAME], |call| {
        apply(call, call.operate(Operation::Kill))
    }),
    change("Reset", "Resets a block or a container", &[NAME], |call| {
        apply(call, call.operate(Operation::Reset))
    }),
    change("Write", "Sets a parameter or a variable", &[PIN, VALUE], |call| {
        apply(call, call.write())
    }),
    change("Force", "Holds a pin at a value", &[PIN, VALUE], |call| apply(call, call.force())),
    change("ClearForce", "Ends a force", &[PIN], |call| {
        apply(call, Action::ClearForce { pin: call.name(0) })
    }),
    Method {
        role: Operator,
        ..change("Trigger", "Fires an event; an operator only one that is marked", &[PIN], trigger)
    },
    query(
        ("QueryBlocks", "Lists the blocks of a container, or the containers"),
        (&[CONTAINER], &[texts("names", ""), texts("types", "")]),
        |call| ask(call, call.text(0), Action::QueryBlocks),
    ),
    query(
        ("QueryConnections", "Lists the connections of a container"),
        (&[CONTAINER], &[texts("sources", ""), texts("destinations", "")]),
        |call| ask(call, call.text(0), Action::QueryConnections),
    ),
    query(("QueryTypes", "Lists the block types"), (&[], &[texts("names", "")]), |call| {
        ask(call, "", Action::QueryType { kind: TypeKind::Block, name: None })
    }),
    prompt(
        ("Read", "Reads variables as IEC 61131-3 literals, and events as their counts"),
        Viewer,
        (&[texts("paths", PIN.3)], &[texts("literals", "Null where there is no value")]),
        literals,
    ),
    prompt(
        ("History", "Gives the latest entries of the audit log"),
        Operator,
        (
            &[number("count", "The most entries to give")],
            &[text("entries", "A JSON array, oldest first")],
        ),
        |call| Ok(vec![json(&call.space.device.history(MAX_ITEMS.min(call.number(0) as usize)))]),
    ),
    prompt(
        ("Cancel", "Ends the verification that is under way, so that its change is refused"),
        Engineer,
        (&[], &[flag("cancelled", "Whether there was one")]),
        cancel,
    ),
    prompt(
        ("BeginUpload", "Makes room for a bundle that comes in pieces"),
        Engineer,
        (&[number("size", "In bytes")], &[UPLOAD]),
        begin_upload,
    ),
    prompt(
        ("Upload", "Adds a piece to a bundle"),
        Engineer,
        (
            &[
                UPLOAD,
                number("offset", "Where it starts"),
                ("data", DataTypeId::ByteString, false, ""),
            ],
            &[],
        ),
        add_piece,
    ),
    prompt(
        ("PlanUpload", "Begins a Plan of the bundle, and returns at once"),
        Engineer,
        (&[UPLOAD], &[]),
        |call| submit_upload(call, Intent::Trial),
    ),
    prompt(
        ("SwapUpload", "Begins a Swap to the bundle, and returns at once"),
        Engineer,
        (&[UPLOAD, BASIS], &[]),
        |call| submit_upload(call, Intent::Commit),
    ),
    prompt(
        ("Outcome", "Waits up to half a second for the end of PlanUpload or SwapUpload"),
        Engineer,
        (&[UPLOAD], &[flag("done", "If not, call again"), ACCEPTED, REPORT]),
        outcome,
    ),
    prompt(
        (
            "Lease",
            "Has this session's next or latest swap rolled back, unless it calls again in time",
        ),
        Engineer,
        (&[number("seconds", "0 lets the swap stay")], &[]),
        |call| {
            let seconds = Some(call.number(0).min(MAX_LEASE)).filter(|own| *own > 0);
            call.space.device.lease(seconds.map(|own| i64::from(own) * 1_000_000_000));
            Ok(Vec::new())
        },
    ),
    prompt(("EndUpload", "Drops a bundle and its report"), Engineer, (&[UPLOAD], &[]), |call| {
        call.space.uploads.end(call.caller, call.number(0)).map(|()| Vec::new())
    }),
];

fn report(report: &Report) -> Outputs {
    Ok(vec![report.accepted.into(), json(report)])
}

fn submit(call: &Call<'_>, intent: Intent) -> Outputs {
    let Space { device, guard, .. } = call.space;
    let (commands, diagnostics) = boot::parse(&SourceFile::new("commands", call.text(0)));
    report(&match intent {
        _ if has_errors(&diagnostics) => {
            let action = if intent == Intent::Trial { "plan" } else { "apply" };
            guard.note_refusal(action, Report::refused(device.status().version, diagnostics))
        }
        Intent::Trial => guard.note_refusal("plan", device.verify(&commands)),
        Intent::Commit => device.apply(&commands),
    })
}

fn apply(call: &Call<'_>, action: Action) -> Outputs {
    report(&call.space.device.apply(&[call.command(action)]))
}

fn trigger(call: &Call<'_>) -> Outputs {
    let pin = call.name(0);
    if !call.space.tree().live_by_path(&pin).is_some_and(|own| own.is_marked) {
        call.space.permit(call.caller, Engineer, &format!("trigger {pin:.200}"))?;
    }
    apply(call, Action::Trigger { pin })
}

fn basis(call: &Call<'_>) -> Result<Option<Basis>, StatusCode> {
    call.given(1).map(serde_json::from_str).transpose().map_err(|_| StatusCode::BadInvalidArgument)
}

fn swap(call: &Call<'_>, intent: Intent) -> Outputs {
    report(&call.space.guard.swap(call.text(0).as_bytes(), basis(call)?.as_ref(), intent))
}

fn ask(call: &Call<'_>, container: &str, action: Action) -> Outputs {
    let command = Command { resource: container.to_owned(), ..call.command(action) };
    match call.space.device.execute(&command).map_err(|refusal| fordiac::status(refusal.reason))? {
        Reply::Blocks(pairs) | Reply::Connections(pairs) => {
            let (firsts, seconds): (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
            Ok(vec![strings(firsts), strings(seconds)])
        }
        Reply::TypeNames(names) => Ok(vec![strings(names)]),
        _ => Err(StatusCode::BadInternalError),
    }
}

fn literals(call: &Call<'_>) -> Outputs {
    let paths = call.inputs[0].as_array().filter(|own| own.len() <= MAX_ITEMS);
    let tree = call.space.tree();
    let find = |path: &'_ Variant| match path {
        Variant::String(path) => {
            tree.live_by_path(path.as_ref()).map(|live| (path.to_string(), live))
        }
        _ => None,
    };
    let found: Vec<_> = paths.ok_or(StatusCode::BadTooManyOperations)?.iter().map(find).collect();
    let wanted: Vec<_> =
        found.iter().flatten().map(|(path, live)| (path.as_str(), live.clone())).collect();
    let mut samples = call.space.sample(&wanted).into_iter();
    let literal = |found: &Option<_>| match found.as_ref().and_then(|_| samples.next()) {
        Some(Ok((Reading::Data { value, .. }, _))) => value.to_string().into(),
        Some(Ok((Reading::Event { count, .. }, _))) => count.to_string().into(),
        _ => UAString::null(),
    };
    Ok(vec![strings(found.iter().map(literal))])
}

fn cancel(call: &Call<'_>) -> Outputs {
    let was_running = call.space.device.cancel_verification();
    if was_running {
        call.space.guard.record(&call.caller.actor, "cancel", Vec::new());
    }
    Ok(vec![was_running.into()])
}

fn begin_upload(call: &Call<'_>) -> Outputs {
    let (Space { uploads, guard, .. }, size) = (call.space, call.number(0) as usize);
    let refuse = |status: &StatusCode| {
        guard.refuse(&call.caller.actor, "access", format!("an upload of {size} bytes: {status}"));
    };
    Ok(vec![uploads.begin(call.caller, size).inspect_err(refuse)?.into()])
}

fn add_piece(call: &Call<'_>) -> Outputs {
    let Variant::ByteString(piece) = &call.inputs[2] else {
        return Err(StatusCode::BadTypeMismatch);
    };
    let offset = call.number(1) as usize;
    call.space.uploads.add(call.caller, call.number(0), offset, piece.as_ref()).map(|()| Vec::new())
}

fn submit_upload(call: &Call<'_>, intent: Intent) -> Outputs {
    let (guard, basis) = (call.space.guard.clone(), basis(call)?);
    let swap = move |bundle: &[u8]| guard.swap(bundle, basis.as_ref(), intent);
    call.space.uploads.submit(call.caller, call.number(0), swap).map(|()| Vec::new())
}

fn outcome(call: &Call<'_>) -> Outputs {
    Ok(match call.space.uploads.outcome(call.caller, call.number(0))? {
        Some(done) => [vec![true.into()], report(&done)?].concat(),
        None => vec![false.into(), false.into(), "".into()],
    })
}
