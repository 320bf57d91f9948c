// These blocks stand in for the grid.

// A stretch of line that can fail, with its current transformer (TCTR).
FUNCTION_BLOCK Section
EVENT_INPUT Fault; Repair; END_EVENT
EVENT_OUTPUT Measured WITH Current, IsFaulty; END_EVENT
VAR_OUTPUT Current : INT; IsFaulty : BOOL; END_VAR
ALGORITHM Fault IsFaulty := TRUE; Current := 4000; END_ALGORITHM
ALGORITHM Repair IsFaulty := FALSE; Current := 200; END_ALGORITHM
END_FUNCTION_BLOCK

// A circuit breaker (XCBR) or a remotely operated switch (XSWI).
FUNCTION_BLOCK Switch
EVENT_INPUT Operate WITH Close; END_EVENT
EVENT_OUTPUT Moved WITH Closed; END_EVENT
VAR_INPUT Close : BOOL; END_VAR
VAR_OUTPUT Closed : BOOL; END_VAR
ALGORITHM Operate Closed := Close; END_ALGORITHM
END_FUNCTION_BLOCK

// Which feeders' loads have a path to a closed breaker.
FUNCTION_BLOCK Loads
EVENT_INPUT Update WITH CB1, CB2, CB3, ROS3, ROS4, IsCut; END_EVENT
EVENT_OUTPUT Updated WITH On1, On2, On3, All; END_EVENT
VAR_INPUT CB1, CB2, CB3, ROS3, ROS4, IsCut : BOOL; END_VAR
VAR_OUTPUT On1, On2, On3, All : BOOL; END_VAR
ALGORITHM Update
    On1 := CB1 OR ROS3 AND CB2 OR ROS4 AND NOT IsCut AND CB3;
    On2 := CB2 OR ROS3 AND On1;
    On3 := CB3 OR ROS4 AND NOT IsCut AND On1;
    All := On1 AND On2 AND On3;
END_ALGORITHM
END_FUNCTION_BLOCK
