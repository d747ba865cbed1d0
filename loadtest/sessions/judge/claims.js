export const CLAIMS = {
  kept: 'No session is lost unless its holder was gone',
  stays: 'None returns to a former holder while its present one is there',
  counted: 'The moved-session counters equal what the clients saw',
  drained: 'A drain reaches every instance, and its upstream gets no new session',
  marked: 'No upstream is marked down at an address that had no fault',
  served: 'Once all is well, every client is answered by every instance',
};

/** Where two faults at once must lose something. */
export const EXCUSES = {
  pinOutOfReach: 'The instance had not served the pin, and Redis could not give it',
  pinForgotten: 'Redis lost the pin, and every instance that knew it had restarted',
  pinSplit: 'One of those two, or a move that Redis could not take, left two pins that had yet to be reconciled',
  holderOutOfReach: 'The instance had not heard of the holder or its new address, and Redis could not tell it',
  holderUnlisted: 'The only instances that had the holder had been stopped for 5 s',
  holderForgotten: 'Redis lost or never got the holder, and every instance that knew it had stopped',
  drainOutOfReach: 'The instance started while Redis could not give the drain',
  drainForgotten: 'Redis lost the drain, and every instance that knew it had restarted',
};

/** Why a client cannot tell whether a request should have been counted as a move. */
export const DOUBTS = {
  blind: 'A holder was gone, and the instance could not get the latest pin',
  unanswered: 'A request failed, or may have had a stand-in, while the holder was gone',
};
