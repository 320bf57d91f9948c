use bumpless_model::Project;
use bumpless_model::project::{FaultPolicy, Settings};

use crate::support::{Folder, outline, places};

pub const LINE: &str = r#"<System Name="Line">
<Application Name="App"><SubAppNetwork>
  <FB Name="Clock" Type="E_CYCLE"><Parameter Name="DT" Value="T#1s"/></FB>
  <SubApp Name="Cell">
    <SubAppInterfaceList><SubAppEventInputs><SubAppEvent Name="GO"/></SubAppEventInputs></SubAppInterfaceList>
    <SubAppNetwork><FB Name="Lamp" Type="E_T_FF"/>
      <EventConnections><Connection Source="GO" Destination="Lamp.CLK"/></EventConnections>
    </SubAppNetwork>
  </SubApp>
  <EventConnections><Connection Source="Clock.EO" Destination="Cell.GO"/></EventConnections>
</SubAppNetwork></Application>
<Device Name="PC" Type="FORTE_PC"><Resource Name="EMB_RES" Type="iec61499::system::EMB_RES"><FBNetwork>
  <EventConnections><Connection Source="START.COLD" Destination="App.Clock.START"/></EventConnections>
</FBNetwork></Resource><Resource Name="Spare" Type="EMB_RES"/></Device>
<Mapping From="App.Clock" To="PC.EMB_RES"/>
<Mapping From="App.Cell" To="PC.EMB_RES"/>
</System>"#;

const DEPLOYED: [&str; 4] = [
    "App.Clock:E_CYCLE DT=T#1s",
    "App.Cell.Lamp:E_T_FF",
    "App.Clock.EO>App.Cell.Lamp.CLK",
    "START.COLD>App.Clock.START",
];

fn network(project: &Project, container: usize) -> Vec<String> {
    outline(&project.devices[0].containers[container].network)
}

#[track_caller]
fn load(system: &str, findings: &[&str]) -> Option<Project> {
    let (project, diagnostics) = Folder::with(&[("Line.SYS", system)]).load("");
    assert_eq!(places(&diagnostics), findings);
    project
}

#[test]
fn a_resource_gets_what_is_mapped_to_it() {
    let project = load(LINE, &[]).unwrap();
    assert_eq!(network(&project, 0), DEPLOYED);
    assert_eq!(project.devices[0].containers[0].settings, Settings::for_4diac());
    assert_eq!((project.name.as_str(), project.paths_name_containers), ("Line", false));
}

#[test]
fn blocks_that_an_old_file_repeats_in_the_resource_run_once() {
    let repeats = r#"<FBNetwork><FB Name="Clock" Type="E_CYCLE"/><SubApp Name="Cell"/>
        <EventConnections><Connection Source="Clock.EO" Destination="Cell.GO"/></EventConnections>"#;
    let old = LINE.replace("<FBNetwork>", repeats).replace("App.Clock.START", "Clock.START");
    let stated = old
        .replacen("PC.EMB_RES\"", "PC.EMB_RES.Clock\"", 1)
        .replace("PC.EMB_RES\"", "PC.EMB_RES.Cell\"");
    assert_eq!(network(&load(&stated, &[]).unwrap(), 0), DEPLOYED);
    let ecostruxure = old.replace("Type=\"FORTE_PC\"", "Namespace=\"SE.DPAC\"");
    assert_eq!(network(&load(&ecostruxure, &[]).unwrap(), 0), DEPLOYED);
}

#[test]
fn start_in_an_application_is_that_of_the_resource() {
    let end = "</SubAppNetwork></Application>";
    let start = r#"<EventConnections><Connection Source="START.COLD" Destination="Clock.START"/></EventConnections>"#;
    assert_eq!(
        network(&load(&LINE.replace(end, &format!("{start}{end}")), &[]).unwrap(), 0),
        DEPLOYED
    );
}

#[test]
fn a_connection_between_resources_gets_its_bridge() {
    let split = LINE.replace("\"App.Cell\" To=\"PC.EMB_RES", "\"App.Cell.Lamp\" To=\"PC.Spare");
    let project = load(&split, &[]).unwrap();
    for (container, end) in [(0, ".REQ"), (1, ".IND")] {
        let own = &project.devices[0].containers[container].network;
        let bridge = own.blocks.last().unwrap();
        assert_eq!(bridge.type_name.text, ["PUBLISH_0", "SUBSCRIBE_0"][container]);
        let pin = format!("{}{end}", bridge.name);
        assert!(own.connections.iter().any(|own| [&own.source, &own.destination].contains(&&pin)));
    }
}

#[test]
fn only_a_wholly_unmapped_application_runs_on_the_implied_container() {
    let (applications, _) = LINE.split_once("<Device").unwrap();
    let project = load(&format!("{applications}</System>"), &[]).unwrap();
    assert_eq!(project.devices[0].containers[0].name.text, "Main");
    assert_eq!(network(&project, 0), DEPLOYED[..3]);
    let partly = load(
        &LINE.replace("From=\"App.Cell\"", "From=\"App.Gone\""),
        &["W0144 16:16", "W0141 6:30"],
    )
    .unwrap();
    assert_eq!(network(&partly, 0), [DEPLOYED[0], DEPLOYED[3]]);
}

#[test]
fn a_mapping_to_nowhere_is_an_error() {
    let wrong = LINE.replace("\"App.Cell\" To=\"PC.EMB_RES", "\"App.Cell\" To=\"PC.Nope");
    assert!(load(&wrong, &["E0140 16:30", "W0141 6:30"]).is_none());
}

pub fn workspace() -> Folder {
    let links = "<projectDescription><linkedResources>
        <link><locationURI>WORKSPACE_LOC/.lib/my%20blocks</locationURI></link>
        <link><locationURI>ECLIPSE_HOME/typelibrary</locationURI></link></linkedResources></projectDescription>";
    let values = r#"<m activeVirtualDNS="//@availableDNSCollections.1"><availableDNSCollections/>
        <availableDNSCollections><virtualDNSEntries name="beat" value="5ms"/></availableDNSCollections></m>"#;
    Folder::with(&[
        ("line/.project", links),
        ("line/Type Library/Own.fbt", "<FBType Name='Own'/>"),
        ("line/sys/Line.sys", &LINE.replace("T#1s", "T#%beat%")),
        ("line/sys/virtualDNS.dns", values),
        (".lib/my blocks/Linked.fbt", "<FBType Name='Linked'/>"),
        ("other/Foreign.fbt", "<FBType Name='Foreign'/>"),
        (
            "timed/project.ron",
            r#"(format: 1, system: "..\\line\\sys\\Line.sys", containers: {"Spare": (on_fault: Restart)})"#,
        ),
    ])
}

#[test]
fn a_system_finds_the_types_and_placeholders_of_its_project() {
    for path in ["line/sys/Line.sys", "timed"] {
        let project = workspace().project(path);
        let names: Vec<_> = project.types.iter().map(|own| own.name().text.as_str()).collect();
        assert_eq!(names, ["Own", "Linked"]);
        assert_eq!(network(&project, 0)[0], "App.Clock:E_CYCLE DT=T#5ms");
    }
}

#[test]
fn a_project_file_adds_settings_to_a_system_and_nothing_else() {
    let settings = &workspace().project("timed").devices[0].containers[1].settings;
    assert_eq!(*settings, Settings { on_fault: FaultPolicy::Restart, ..Settings::for_4diac() });
    let project = "(format: 1, system: \"Line.sys\", devices: {\n\"Nope\": (),\n\"PC\": (containers: {\n\"Gone\": (),\n\"Spare\": (blocks: {})})})";
    let (_, diagnostics) = Folder::with(&[("Line.sys", LINE), ("project.ron", project)]).load("");
    assert_eq!(places(&diagnostics), ["E0155 2:1", "E0155 4:1", "E0155 5:11"]);
}
