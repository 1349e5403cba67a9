package model_test

// action is something that can happen to a server. Its weight says how often it does.
type action struct {
	weight int
	do     func(*world, dice)
}

var actions = map[string]action{
	"append": {8, (*world).appendOne},
	"batch":  {36, (*world).appendBatch},
	"once":   {8, (*world).appendOnce},
	"ship":   {3, (*world).ship},
	"fill":   {1, (*world).fill},

	"profile":  {18, (*world).changeProfile},
	"retain":   {5, (*world).changeRetention},
	"rules":    {7, (*world).changeRules},
	"floor":    {2, (*world).changeFloor},
	"switches": {2, (*world).changeSwitches},
	"token":    {6, (*world).changeToken},
	"rotate":   {2, (*world).rotateKeys},
	"aside":    {3, (*world).visitOtherLog},

	"hold":    {6, (*world).placeHold},
	"release": {8, (*world).releaseHold},
	"erase":   {12, (*world).erase},
	"expire":  {4, (*world).expireNow},
	"day":     {7, (*world).passMidnight},
	"leap":    {1, (*world).leap},

	"note":     {3, (*world).addNote},
	"incident": {2, (*world).openIncident},
	"casework": {6, (*world).workOnIncident},
	"dossier":  {2, (*world).exportIncident},
	"export":   {5, (*world).export},
	"sink":     {6, (*world).useSink},

	"restart":     {3, func(w *world, _ dice) { w.Restart() }},
	"check":       {2, (*world).checkAndRestart},
	"restore":     {1, (*world).restore},
	"old restore": {1, (*world).restoreTooOld},

	// Each number is about how many writes the step makes.
	"crash in batch":   {3, crashing((*world).appendBatch, 2)},
	"crash in once":    {1, crashing((*world).appendOnce, 1)},
	"crash in profile": {1, crashing((*world).changeProfile, 1)},
	"crash in rules":   {1, crashing((*world).changeRules, 1)},
	"crash in token":   {1, crashing((*world).changeToken, 1)},
	"crash in hold":    {1, crashing((*world).placeHold, 1)},
	"crash in note":    {1, crashing((*world).addNote, 1)},
	"crash in sink":    {1, crashing((*world).useSink, 2)},
	"crash in rotate":  {1, crashing((*world).rotateKeys, 2)},
	"crash in erase":   {8, crashing((*world).erase, 10)},
	"crash in expire":  {3, crashing((*world).expireNow, 10)},
	"crash in day":     {6, crashing((*world).passMidnight, 24)},

	"ask": {20, (*world).askSome}, // Not after every step, since a question can itself mend an index.
}
