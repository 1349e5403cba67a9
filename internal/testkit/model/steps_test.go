package model_test

// theme is what a sequence dwells on. Its steps come more often there, since a fault
// mostly needs several of a kind in a row.
type theme int

const (
	identity theme = iota
	keeping
	crashes
	people
	themeCount
)

// action is something that can happen to a server. Its weight says how often it does.
type action struct {
	theme  theme
	weight int
	do     func(*world, dice)
}

var actions = map[string]action{
	"append":  {identity, 8, (*world).appendOne},
	"batch":   {identity, 36, (*world).appendBatch},
	"once":    {identity, 8, (*world).appendOnce},
	"ship":    {identity, 3, (*world).ship},
	"profile": {identity, 10, (*world).changeProfile},
	"mistake": {identity, 5, (*world).undoProfile},
	"erase":   {identity, 12, (*world).erase},
	"restart": {identity, 3, func(w *world, _ dice) { w.Restart() }},
	"fill":    {identity, 0, (*world).fill}, // It slows all that follows, so sequence puts it in by itself.

	"retain":  {keeping, 5, (*world).changeRetention},
	"rules":   {keeping, 6, (*world).changeRules},
	"floor":   {keeping, 2, (*world).changeFloor},
	"hold":    {keeping, 6, (*world).placeHold},
	"release": {keeping, 6, (*world).releaseHold},
	"expire":  {keeping, 4, (*world).expireNow},
	"day":     {keeping, 7, (*world).passMidnight},

	"token":    {people, 6, (*world).changeToken},
	"switches": {people, 2, (*world).changeSwitches},
	"rotate":   {people, 2, (*world).rotateKeys},
	"leap":     {people, 1, (*world).leap},
	"aside":    {people, 3, (*world).visitOtherLog},
	"note":     {people, 3, (*world).addNote},
	"incident": {people, 2, (*world).openIncident},
	"casework": {people, 6, (*world).workOnIncident},
	"dossier":  {people, 2, (*world).exportIncident},
	"export":   {people, 5, (*world).export},
	"sink":     {people, 6, (*world).useSink},
	"ask":      {people, 16, (*world).askSome}, // Not after every step, since a question can itself mend an index.

	"check":       {crashes, 2, (*world).checkAndRestart},
	"restore":     {crashes, 1, (*world).restore},
	"old restore": {crashes, 1, (*world).restoreTooOld},

	// The last number is about how many writes the step makes.
	"crash in batch":   {crashes, 3, crashing((*world).appendBatch, 2)},
	"crash in once":    {crashes, 1, crashing((*world).appendOnce, 1)},
	"crash in profile": {crashes, 1, crashing((*world).changeProfile, 1)},
	"crash in mistake": {crashes, 2, crashing((*world).undoProfile, 8)},
	"crash in rules":   {crashes, 1, crashing((*world).changeRules, 1)},
	"crash in token":   {crashes, 1, crashing((*world).changeToken, 1)},
	"crash in hold":    {crashes, 1, crashing((*world).placeHold, 1)},
	"crash in note":    {crashes, 1, crashing((*world).addNote, 1)},
	"crash in sink":    {crashes, 1, crashing((*world).useSink, 2)},
	"crash in rotate":  {crashes, 1, crashing((*world).rotateKeys, 2)},
	"crash in erase":   {crashes, 8, crashing((*world).erase, 10)},
	"crash in expire":  {crashes, 3, crashing((*world).expireNow, 10)},
	"crash in day":     {crashes, 5, crashing((*world).passMidnight, 24)},
}
