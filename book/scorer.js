// The search lists lessons and guides before the API's names, since one method's name recurs in many classes.
var Scorer = {
  objNameMatch: 4,
  objPartialMatch: 1,
  objPrio: { 0: 0, 1: 0, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
  score: ([page, title, anchor, description, score]) => (page.startsWith("reference/api/") ? score - 1 : score + 5),
};
